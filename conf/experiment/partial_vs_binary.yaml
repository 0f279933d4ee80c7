# @package _global_
# Paper: splitting tasks against offloading them whole.
# The tasks grow in size.
# The paper gives no request or range of tasks. We use its usual 500 mJ, and tasks on both sides
# of the 36 kbit that a user can compute alone in 20 ms.
figure: partial_vs_binary
realizations: 100
e: 500
hydra:
  sweeper:
    params:
      offloading: partial,binary
      u: range(10,101,10)
      energy_slack: 0,0.01
