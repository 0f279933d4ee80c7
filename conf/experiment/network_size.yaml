# @package _global_
# Paper: the energy received by a growing network.
# The paper has three of these four pairs of
# task and deadline; 70 kbit in 40 ms completes the grid.
# It gives no range of K. We choose as in charging_schemes.
figure: network_size
realizations: 200
e: 500
hydra:
  sweeper:
    params:
      u: 0,70
      T_d: 20,40
      K: range(1,13)
      energy_slack: 0,0.01
