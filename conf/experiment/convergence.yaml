# @package _global_
# Paper: how fast its algorithm nears the optimum.
# The paper's Algorithm 1 beside the fast solvers: gaps by iteration, and the time of an iteration.
# The paper's setting is 10 kbit and 1 J. Tasks that small stay local, so the offloading
# solvers have almost nothing to do. We therefore add its usual 70 kbit. The range of K is ours.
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
