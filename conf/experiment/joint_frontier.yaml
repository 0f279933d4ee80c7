# @package _global_
# The most energy received for each amount spent.
# The paper's two stages are shown beside it.
# Each energy_price gives one point of the frontier. The two stages ignore it, and are one point.
figure: joint_frontier
realizations: 1000
hydra:
  sweeper:
    params:
      objective: sequential,net_energy
      u: 40,70
      energy_price: 0.0001,0.0003,0.001,0.01,0.1,1
