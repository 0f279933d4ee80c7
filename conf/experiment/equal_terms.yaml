# @package _global_
# power_control, with the same limits for both schemes.
# Both obey the power limits, and interference is
# computed from the powers that are really sent.
figure: power_control
realizations: 200
u: 40
e: 500
power_limits: enforce
interference: network
hydra:
  sweeper:
    params:
      offloading: partial,fixed_power
      K: range(1,13)
