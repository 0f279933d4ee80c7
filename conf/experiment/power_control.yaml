# @package _global_
# Paper: optimised against fixed transmit powers.
# It uses the paper's 40 kbit and 500 mJ.
# It gives no range of K. We choose as in charging_schemes.
figure: power_control
realizations: 200
u: 40
e: 500
hydra:
  sweeper:
    params:
      offloading: partial,fixed_power
      K: range(1,13)
      energy_slack: 0,0.01
