# @package _global_
# Paper: the energy received, block by block.
# The blocks go through the three modes in the order of the paper's caption.
# The paper gives no task, request or length of a mode. We use its usual 70 kbit, ten blocks of
# each mode, and 10 kJ, which outlasts the run. A request of 500 mJ is mostly met within the first
# mode, and the later ones would then show an empty queue and not the mode's effect.
figure: profile
realizations: 100
u: 70
e: 1e7
blocks: 30
schedule: [both*10, data*10, charging*10]
hydra:
  sweeper:
    params:
      energy_slack: 0,0.01
