# @package _global_
# How large a task a sensor can harvest the energy for.
# The energy must come from the same block.
# At the preset's legal power, isotropic charging powers no cell, so 100 W is tried too. The request
# is too large to limit anyone. Otherwise the nearest user's would hold back an isotropic AP.
defaults:
  - /scenario: sensor
figure: self_powered
objective: self_powered
e: 1 J
realizations: 400
hydra:
  sweeper:
    params:
      charging: optimal,isotropic
      P: 25.9,50
      u: 0.1,0.3,1,2,3,10
