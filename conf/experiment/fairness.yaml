# @package _global_
# Which users get energy, with and without fair beams.
# `optimal` maximises the total, and `max_min` the smallest share of its
# request that any user gets.
figure: fairness
realizations: 500
hydra:
  sweeper:
    params:
      charging: optimal,max_min
