# @package _global_
# How much work harvested energy can sustain.
# This builds on `indoor`, where
# a task costs 58 uJ. In `office`, powers are chosen for the whole network, and tasks cost
# almost nothing.
defaults:
  - /scenario: indoor
figure: sustain
battery: 0.2 mJ
sensitivity: -12 dBm
request_margin: 0.2
realizations: 30
blocks: 600
hydra:
  sweeper:
    params:
      charging: optimal,max_min
      arrival: 0.01,0.02,0.05,0.1,0.2
