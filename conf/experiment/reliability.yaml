# @package _global_
# How more antennas make missed deadlines rare.
# Power limits are enforced.
# It has one cell, since with several, shared pilots keep the chance above 15% even at N=4096.
# Measuring a chance ten times smaller takes ten times the realizations, but no more disk space.
figure: reliability
L: 1
power_limits: enforce
store: summary
realizations: 100000
hydra:
  sweeper:
    params:
      u: 50,70
      N: 32,64,128,256,512,1024,2048,4096
