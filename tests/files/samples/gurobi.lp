\ Model sample
\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  x[0] + 2 St-Denis - gen + 2e-08 end + 7 Constant + [ 6 x[0] * d ] / 2 
Subject To
 R0: x[0] - d + RgR0 = 6
 R1: gen + free - e1 + 1st >= -2
 R2: St-Denis + end = 1
 qc0: gen + [ 5 e1 * d ] <= 8
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 -5 <= x[0] <= 4
 St-Denis free
 -infinity <= free <= 3
 e1 = 2
 -3 <= 1st <= 7
 d <= 10
 RgR0 <= 5
 Constant = 1
Binaries
 end
Generals
 gen 1st
End
