* ENCODING=ISO-8859-1
NAME          
ROWS
 N  obj1    
 L  c1      
 G  c2      
 E  c3      
 L  q1      
COLUMNS
    x[0]      obj1                            1
    x[0]      c1                              1
    St-Denis  obj1                            2
    St-Denis  c3                              1
    MARK0000  'MARKER'                 'INTORG'
    gen       obj1                           -1
    gen       c2                              1
    gen       q1                              1
    end       obj1                         2e-8
    end       c3                              1
    MARK0001  'MARKER'                 'INTEND'
    free      c2                              1
    e1        c2                             -1
    MARK0002  'MARKER'                 'INTORG'
    1st       c2                              1
    MARK0003  'MARKER'                 'INTEND'
    d         c1                             -1
RHS
    rhs       obj1                           -7
    rhs       c1                              6
    rhs       c2                             -2
    rhs       c3                              1
    rhs       q1                              8
RANGES
    rng       c1                              5
BOUNDS
 LO bnd       x[0]                           -5
 UP bnd       x[0]                            4
 FR bnd       St-Denis
 LI bnd       gen       0
 BV bnd       end     
 MI bnd       free    
 UP bnd       free                            3
 FX bnd       e1                              2
 LO bnd       1st                            -3
 UP bnd       1st                             7
 UP bnd       d                              10
QMATRIX
    x[0]      d                               3
    d         x[0]                            3
QCMATRIX   q1
    e1        d                             2.5
    d         e1                            2.5
ENDATA
