# @package _global_
# Who is served: the most energy in total against the largest share that every user can get.
figure: fairness
realizations: 500
hydra:
  sweeper:
    params:
      charging: optimal,max_min
