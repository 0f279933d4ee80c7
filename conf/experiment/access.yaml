# @package _global_
# Sending all at once against taking turns.
# The users and the antennas grow in number.
# At 40 kbit every user must offload. Circuits make time on the air cost energy, and the power
# limits hold, so that neither scheme is on time by exceeding them. The model of tdma has no
# pilot contamination, so each cell gets separate pilots, and parallel access uses zero-forcing.
figure: access
realizations: 100
pilot_reuse: 4
processing: zf
u: 40
p_send: 100 mW
p_receive: 100 mW
power_limits: enforce
hydra:
  sweeper:
    params:
      access: parallel,tdma
      N: 32,128,512
      K: 1,4,8,12,16,20,24
