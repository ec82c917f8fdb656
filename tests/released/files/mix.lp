Minimize
 north + 2 south
Subject To
 north + south >= 3.5
Bounds
 north <= 2
General
 south
End
