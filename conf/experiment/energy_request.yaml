# @package _global_
# Paper: the energy that a user gets as requests grow.
# The paper has three of these four pairs of task
# and deadline; 30 kbit in 40 ms completes the grid.
# It gives no range of requests. Ours go from a tenth of its usual 500 mJ up to 1 kJ. That is ten
# times what a user 1 m from the AP harvests in 40 ms with the beam to itself, so every curve can
# flatten out.
figure: energy_request
realizations: 100
hydra:
  sweeper:
    params:
      u: 30,70
      T_d: 20,40
      e: 50,100,200,500,1000,2000,5000,10000,20000,50000,100000,200000,500000,1000000
      energy_slack: 0,0.01
