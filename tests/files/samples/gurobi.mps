NAME sample
OBJSENSE MAX
ROWS
 N  OBJ
 E  R0      
 G  R1      
 E  R2      
 L  qc0     
COLUMNS
    x[0]      OBJ       1
    x[0]      R0        1
    St-Denis  OBJ       2
    St-Denis  R2        1
    MARKER    'MARKER'                 'INTORG'
    gen       OBJ       -1
    gen       R1        1
    gen       qc0       1
    end       OBJ       2e-08
    end       R2        1
    MARKER    'MARKER'                 'INTEND'
    free      R1        1
    e1        R1        -1
    MARKER    'MARKER'                 'INTORG'
    1st       R1        1
    MARKER    'MARKER'                 'INTEND'
    d         R0        -1
    RgR0      R0        1
RHS
    RHS1      OBJ       -7
    RHS1      R0        6
    RHS1      R1        -2
    RHS1      R2        1
    RHS1      qc0       8
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 LO BND1      x[0]      -5
 UP BND1      x[0]      4
 FR BND1      St-Denis
 LI BND1      gen       0
 BV BND1      end     
 MI BND1      free    
 UP BND1      free      3
 FX BND1      e1        2
 LO BND1      1st       -3
 UP BND1      1st       7
 UP BND1      d         10
 UP BND1      RgR0      5
QUADOBJ
    x[0]      d         3
QCMATRIX   qc0     
    e1        d         2.5
    d         e1        2.5
ENDATA
