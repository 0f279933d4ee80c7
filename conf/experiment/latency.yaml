# @package _global_
# Energy received as the deadline grows: with the paper's 50 kbit tasks, and with charging only.
# The paper gives no range of deadlines. Chosen: both sides of the 27.8 ms that 50 kbit take a
# user alone, up to three times its usual 20 ms.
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
