# @package _global_
# Four Bluetooth-class sensors in one room, with real circuits.
# One AP computes for them and charges them.
# docs/devices.md gives the source of each value, and says which are assumptions.

# The room
L: 1                    # one AP
side: 6 m               # a meeting room; charging by radio reaches only a few metres
channel: indoor_office  # 3GPP TR 38.901, with a line of sight from the ceiling
ap_height: 3 m          # on the ceiling
user_height: 1 m        # on a desk

# The links
f_c: 2.45 GHz           # Bluetooth's band
B: 1 MHz                # Bluetooth Low Energy sends a million symbols a second
Gamma1: 7.5             # the gap of uncoded modulation, 8.8 dB, which keeps rates near Bluetooth's
Gamma2: 7.5
noise_figure: 7 dB      # an ordinary receiver
N: 64                   # 8 x 8 antennas are half a metre wide
P: 25.9 dBm             # the FCC's 1 W, less a third of the array's gain above 6 dBi
power_limits: enforce   # a cell that lacks the power is reported as missing its deadline

# The device, an nRF52840 at 3 V. Its clock is fixed, so f_min stays at none.
p_max: 0 dBm
amplifier: 0.4
p_send: 11.9 mW         # with the amplifier's 2.5 mW, the chip's 4.8 mA at 0 dBm
p_receive: 13.8 mW      # 4.6 mA
p_idle: 0.0045 mW       # 1.5 uA
f_u: 64 MHz
kappa_u: 3.7e-26        # 3.2 mA at 64 MHz is 150 pJ a cycle
xi: 0.3                 # a linear harvester, at an input of about -10 dBm

# The work
T_d: 1 s                # one reading a second
u: 1 kbit               # about 64 samples of 16 bits
c: 100                  # a short filter or transform; a bit then costs 15 nJ on the device
d_m: 100                # the server runs the same code
cores: 4                # a small server, with a core for each user
mu: 0.05                # the result is a few numbers
e: 0.2 mJ               # more than most users can harvest in a block, so it seldom limits them
