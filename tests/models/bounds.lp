\ Rows over two lines, every kind of bound, and both kinds of declaration.
Minimize
 cost: 3 a + 2 b
Subject To
 first: 2 a + 3 b - c
   + 1.5 d <= 4.5
 a + b + c + d + f >= 2
 third: - a + 2e0 c - d <= 1
Bounds
 0 <= c <= 1
 d <= 1
 f >= 1
Binary
 a b f
General
 c d
End
