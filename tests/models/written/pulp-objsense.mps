OBJSENSE
 MAX
NAME          pick
ROWS
 N  OBJ
 L  weight
 G  _C1
 L  _C2
 E  _C3
 L  _C4
 G  _C5
COLUMNS
    MARK      'MARKER'                 'INTORG'
    x_(0,'a')  weight     2.500000000000e+00
    x_(0,'a')  _C1        1.000000000000e+00
    x_(0,'a')  _C2        1.000000000000e+00
    x_(0,'a')  _C3        1.000000000000e+00
    x_(0,'a')  OBJ        1.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    MARK      'MARKER'                 'INTORG'
    x_(0,'b')  weight     1.250000000000e+00
    x_(0,'b')  _C1        1.000000000000e+00
    x_(0,'b')  _C2        1.000000000000e+00
    x_(0,'b')  _C3        1.000000000000e+00
    x_(0,'b')  OBJ        1.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    MARK      'MARKER'                 'INTORG'
    x_(1,'a')  weight     3.000000000000e+00
    x_(1,'a')  _C1        1.000000000000e+00
    x_(1,'a')  _C2        1.000000000000e+00
    x_(1,'a')  _C4        1.000000000000e+00
    x_(1,'a')  OBJ        1.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    MARK      'MARKER'                 'INTORG'
    x_(1,'b')  weight     4.000000000000e-01
    x_(1,'b')  _C1        1.000000000000e+00
    x_(1,'b')  _C2        1.000000000000e+00
    x_(1,'b')  OBJ        1.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    MARK      'MARKER'                 'INTORG'
    x_(2,'a')  weight     1.500000000000e+00
    x_(2,'a')  _C1        1.000000000000e+00
    x_(2,'a')  _C2        1.000000000000e+00
    x_(2,'a')  _C4       -1.000000000000e+00
    x_(2,'a')  OBJ        1.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    MARK      'MARKER'                 'INTORG'
    x_(2,'b')  weight     2.000000000000e+00
    x_(2,'b')  _C1        1.000000000000e+00
    x_(2,'b')  _C2        1.000000000000e+00
    x_(2,'b')  _C4       -1.000000000000e+00
    x_(2,'b')  OBJ        1.000000000000e+00
    MARK      'MARKER'                 'INTEND'
RHS
    RHS       weight     6.150000000000e+00
    RHS       _C1        3.000000000000e+00
    RHS       _C2        4.000000000000e+00
    RHS       _C3        1.000000000000e+00
    RHS       _C4        0.000000000000e+00
    RHS       _C5       -1.000000000000e+00
BOUNDS
 BV BND       x_(0,'a')
 BV BND       x_(0,'b')
 BV BND       x_(1,'a')
 BV BND       x_(1,'b')
 BV BND       x_(2,'a')
 BV BND       x_(2,'b')
ENDATA
