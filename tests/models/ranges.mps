NAME          RANGED
ROWS
 N  COST
 L  BELOW
 G  ABOVE
 E  NEAR
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    A         COST               1.0   BELOW              2.0
    A         NEAR               1.0
    B         BELOW              3.0   ABOVE              1.0
    C         BELOW              1.0   ABOVE              2.0
    C         NEAR               1.0
    D         ABOVE              1.0   NEAR               1.0
    MARKER    'MARKER'                 'INTEND'
RHS
    RHS       BELOW              5.0   ABOVE              1.0
    RHS       NEAR               2.0
RANGES
    RNG       BELOW              3.0   ABOVE              2.0
    RNG       NEAR              -1.0
BOUNDS
 UP BND       A                  1.0
 UP BND       B                  1.0
 BV BND       C
ENDATA
