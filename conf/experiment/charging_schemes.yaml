# @package _global_
# Paper: optimal energy beams against simpler ones.
# Those are K equal beams and isotropic radiation, and the network grows.
# The paper gives no task, request or range of K for this figure. We use the 70 kbit and 500 mJ
# of its other figures, and 4 to 48 users in all, which includes the 35 that its text mentions.
figure: charging_schemes
realizations: 200
u: 70
e: 500
hydra:
  sweeper:
    params:
      charging: optimal,equal_k,isotropic
      K: range(1,13)
      energy_slack: 0,0.01
