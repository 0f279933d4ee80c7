# @package _global_
# What more charging time costs in offloading energy.
# The paper minimises that energy first and charges
# in whatever time is left, which is the point T_c_min=0 of each curve.
# The tasks are the three of the paper that do not fit locally in 20 ms.
figure: tradeoff
realizations: 200
hydra:
  sweeper:
    params:
      u: 40,50,70
      T_c_min: range(0,17,2)
