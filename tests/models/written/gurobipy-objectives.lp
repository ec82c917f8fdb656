\ Model pick
\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize multi-objectives
  first: Priority=2 Weight=1 AbsTol=1e-06 RelTol=0
   x[0,a] + x[0,b] + x[1,a] + x[1,b] + x[2,a] + x[2,b] + 2 Constant0
  second: Priority=0 Weight=1 AbsTol=1e-06 RelTol=0
   x[0,a] - x[0,b]
Subject To
 weight: 2.5 x[0,a] + 1.25 x[0,b] + 3 x[1,a] + 0.4 x[1,b] + 1.5 x[2,a]
   + 2 x[2,b] <= 6.15
 count: x[0,a] + x[0,b] + x[1,a] + x[1,b] + x[2,a] + x[2,b] + Rgcount = 4
Lazy Constraints
 one[0,a]: x[0,a] + x[0,b] = 1
Lazy Constraints 3
 R3: x[1,a] - x[2,a] - x[2,b] <= 0
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 Rgcount <= 1
 Constant0 = 1
Binaries
 x[0,a] x[0,b] x[1,a] x[1,b] x[2,a] x[2,b]
End
