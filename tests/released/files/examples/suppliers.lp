\ Suppliers that together cover the demand, at most one of them by sea.
Minimize
 cost: 0 north
Subject To
 demand: 4 north + 5 south + 5 east + 3 west + 6 local + 7 overseas >= 13
 by_sea: west + overseas <= 1
Binary
 north south east west local overseas
End
