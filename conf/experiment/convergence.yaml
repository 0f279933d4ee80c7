# @package _global_
# The paper's Algorithm 1 beside the fast solvers: gaps by iteration, and the time of an iteration.
# The paper's setting is 10 kbit and 1 J. Tasks that small stay local, which leaves offloading
# next to nothing to iterate on, so its usual 70 kbit is added. The range of K is chosen.
figure: convergence
realizations: 100
e: 1000
trace: 1000
store: cells
hydra:
  sweeper:
    params:
      solver: paper,fast
      u: 10,70
      K: range(2,13,2)
