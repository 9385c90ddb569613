*SENSE:Maximize
NAME          stock
ROWS
 N  OBJ
 G  cover_0
 G  cover_1
 L  total
COLUMNS
    demand_0  cover_0   -1.000000000000e+00
    demand_0  total      1.000000000000e+00
    demand_1  cover_1   -1.000000000000e+00
    demand_1  total      1.000000000000e+00
    MARK      'MARKER'                 'INTORG'
    rush      cover_0    4.000000000000e+00
    rush      cover_1    4.000000000000e+00
    rush      OBJ       -5.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    MARK      'MARKER'                 'INTORG'
    stock_0   cover_0    1.000000000000e+00
    stock_0   OBJ       -3.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    MARK      'MARKER'                 'INTORG'
    stock_1   cover_1    1.000000000000e+00
    stock_1   OBJ       -2.000000000000e+00
    MARK      'MARKER'                 'INTEND'
RHS
    RHS       cover_0    0.000000000000e+00
    RHS       cover_1    0.000000000000e+00
    RHS       total      1.500000000000e+01
BOUNDS
 LO BND       demand_0   2.000000000000e+00
 UP BND       demand_0   1.000000000000e+01
 LO BND       demand_1   2.000000000000e+00
 UP BND       demand_1   1.000000000000e+01
 BV BND       rush    
 UP BND       stock_0    2.000000000000e+01
 UP BND       stock_1    2.000000000000e+01
ENDATA
