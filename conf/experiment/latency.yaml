# @package _global_
# Paper: the energy received as the deadline grows.
# It is shown with the paper's 50 kbit tasks, and with charging only.
# The paper gives no range of deadlines. Ours lie on both sides of the 27.8 ms that a user needs to
# compute 50 kbit alone, and go up to three times the paper's usual 20 ms.
figure: latency
realizations: 100
e: 500
hydra:
  sweeper:
    params:
      offloading: partial,binary
      u: 0,50
      T_d: range(5,61,5)
      energy_slack: 0,0.01
