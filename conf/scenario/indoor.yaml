# @package _global_
# A realistic room: energy is conserved, and power limits hold.
# It is 20 m by 20 m, with an office's channel. The preset `office` is another, which builds on it.

channel: indoor_office  # 3GPP TR 38.901, with a line of sight from the ceiling
f_c: 2.45 GHz           # an unlicensed band, and a low one, since charging suffers from path loss
ap_height: 3 m          # on the ceiling
user_height: 1 m        # on a desk
B: 40 MHz               # a wide channel of that band, since pilot contamination keeps SINRs low
noise_figure: 7 dB      # an ordinary receiver; noise is then thermal, at -91 dBm
# N stays at 100. Rayleigh fading assumes no shape of the array; 10 x 10 would be 60 cm wide.

P: 30 dBm               # 1 W; the paper's 40 W suits an outdoor macro cell
p_max: 20 dBm           # 100 mW, a small device's radio
power_limits: enforce   # a cell that lacks the power is reported as missing its deadline
csi: estimated          # beams are steered by pilots, which neighbouring cells contaminate
harvester: logistic     # a rectifier's efficiency depends on its input

T_d: 20 ms              # fifty sensor frames a second
u: 40 kbit              # a compressed frame; a user computes 36 kbit in time, so it must offload
T_c_min: 10 ms          # half the block; with none reserved, offloading leaves about 1 ms
e: 2 uJ                 # 0.1 mW on average, a sensor's budget, and near what a 1 W AP can deliver
