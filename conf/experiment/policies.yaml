# @package _global_
# Two policies against the best that any could do.
# They are greedy and lyapunov. Tasks come in bursts that
# cost a sensor several blocks' harvests.
defaults:
  - /scenario: sensor
figure: policies
objective: throughput
u: 30 kbit
queue: 100 kbit
bound: true
blocks: 60
realizations: 16
hydra:
  sweeper:
    params:
      policy: greedy,lyapunov
      arrival: 0.05,0.1,0.2,0.4
      battery: 0.1,0.5,2.5
      V: 0.02,0.1,1
