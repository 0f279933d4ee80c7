# @package _global_
# What cells gain by managing their interference.
# The gains from choosing all cells' powers together, from zero-forcing and from pilot reuse, when
# power limits are enforced. At 40 kbit every user must offload.
figure: coordination
realizations: 200
u: 40
power_limits: enforce
hydra:
  sweeper:
    params:
      interference: max_power,network
      processing: mr,zf
      pilot_reuse: 1,4
      K: 2,4,6,8,10
