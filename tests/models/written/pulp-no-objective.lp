\* pick *\
Maximize
OBJ: __dummy
Subject To
_C1: x_(0,'a') + x_(0,'b') + x_(1,'a') + x_(1,'b') + x_(2,'a') + x_(2,'b')
 >= 3
_C2: x_(0,'a') + x_(0,'b') + x_(1,'a') + x_(1,'b') + x_(2,'a') + x_(2,'b')
 <= 4
_C3: x_(0,'a') + x_(0,'b') = 1
_C4: x_(1,'a') - x_(2,'a') - x_(2,'b') <= 0
_dummy: __dummy = 0
_C5: __dummy >= -1
weight: 2.5 x_(0,'a') + 1.25 x_(0,'b') + 3 x_(1,'a') + 0.4 x_(1,'b')
 + 1.5 x_(2,'a') + 2 x_(2,'b') <= 6.15
Bounds
 __dummy = 0
Binaries
x_(0,'a')
x_(0,'b')
x_(1,'a')
x_(1,'b')
x_(2,'a')
x_(2,'b')
End
