* SCIP STATISTICS
*   Problem name     : sample
*   Variables        : 8 (1 binary, 2 integer, 0 implicit integer, 5 continuous)
*   Constraints      : 4
NAME          sample
OBJSENSE
  MAX
ROWS
 N  Obj 
 L  c1 
 G  c2 
 E  c3 
 L  c4 
COLUMNS
    INTSTART  'MARKER'                            'INTORG'                           
    gen       c2                               1  Obj                             -1 
    gen       c4                               1 
    end       c3                               1  Obj                          2e-08 
    1st       Obj                              0  c2                               1 
    INTEND    'MARKER'                            'INTEND'                           
    x[0]      c1                               1  Obj                              1 
    St-Denis  c3                               1  Obj                              2 
    free      Obj                              0  c2                               1 
    e1        c2                              -1  c4                               0 
    e1        Obj                              0 
    d         c1                              -1  Obj                              0 
    d         c4                               0 
RHS
    RHS       c1                               6  c2                              -2 
    RHS       c3                               1  c4                               8 
    RHS       Obj                             -7 
RANGES
    RANGE     c1                               5 
BOUNDS
 BV Bound     end                                
 PL Bound     gen                                
 LO Bound     1st                             -3 
 UP Bound     1st                              7 
 FR Bound     St-Denis                           
 MI Bound     free                               
 UP Bound     free                             3 
 FX Bound     e1                               2 
 LO Bound     x[0]                            -5 
 UP Bound     x[0]                             4 
 UP Bound     d                               10 
QCMATRIX c4
    e1        d                              2.5 
    d         e1                             2.5 
ENDATA