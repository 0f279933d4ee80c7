# @package _global_
# The room of `indoor`, with batteries and coordinated cells.
# It also has Rician fading, and harvesters that need a least input power.
defaults:
  - /scenario: indoor

# With a Rician factor, the model puts the antennas in one line, half a wavelength apart. The 100 of
# this preset span 6 m, yet every user is taken to be in their far field. N=16 would span 0.9 m.
rician_factor: 7 dB     # the mean K-factor of an office with a line of sight, in 3GPP TR 38.901
interference: network   # the APs of one office have one controller, which can choose all powers
sensitivity: -12 dBm    # an assumed threshold, taken from Powercast's P2110B, which is for 915 MHz
request_margin: 0.2     # channel estimates are inexact, so without it half of the users get too little
battery: 0.2 mJ         # 44 uF at 3 V, a small capacitor, enough to compute three tasks
