NAME pick
OBJSENSE MAX
ROWS
 N  first       2  1  1e-06  0
 N  second       0  1  1e-06  0
 L  weight  
 E  count   
LAZYCONS
 E  one[0,a]
LAZYCONS 3
 L  R3      
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    x[0,a]    first     1
    x[0,a]    second    1
    x[0,a]    weight    2.5
    x[0,a]    count     1
    x[0,a]    one[0,a]  1
    x[0,b]    first     1
    x[0,b]    second    -1
    x[0,b]    weight    1.25
    x[0,b]    count     1
    x[0,b]    one[0,a]  1
    x[1,a]    first     1
    x[1,a]    weight    3
    x[1,a]    count     1
    x[1,a]    R3        1
    x[1,b]    first     1
    x[1,b]    weight    0.4
    x[1,b]    count     1
    x[2,a]    first     1
    x[2,a]    weight    1.5
    x[2,a]    count     1
    x[2,a]    R3        -1
    x[2,b]    first     1
    x[2,b]    weight    2
    x[2,b]    count     1
    x[2,b]    R3        -1
    MARKER    'MARKER'                 'INTEND'
    Rgcount   count     1
RHS
    RHS1      first     -2
    RHS1      weight    6.15
    RHS1      count     4
    RHS1      one[0,a]  1
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 BV BND1      x[0,a]  
 BV BND1      x[0,b]  
 BV BND1      x[1,a]  
 BV BND1      x[1,b]  
 BV BND1      x[2,a]  
 BV BND1      x[2,b]  
 UP BND1      Rgcount   1
ENDATA
