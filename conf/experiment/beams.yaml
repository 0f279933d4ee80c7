# @package _global_
# Paper: how many energy beams the optimum uses.
# It is counted at K=10, and as K grows.
# The paper gives no task, request or range of K for this figure. We choose as in charging_schemes.
figure: beams
realizations: 200
u: 70
e: 500
hydra:
  sweeper:
    params:
      charging: optimal,equal_k
      K: range(1,13)
      energy_slack: 0,0.01
