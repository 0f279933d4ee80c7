# The base of every run. Edit a value, and it takes effect; presets in scenario/ and experiment/,
# then the command line, override it. A line that still has its default sets nothing.
# `make docs` renews the lines and their comments, and keeps your values.

# The network
K: 4                        # (default 4) users in a cell
L: 4                        # (default 4) cells
N: 100                      # (default 100) antennas at an AP
layout: random              # (default random) layout of users: random, fixed, file
side: 20                    # (default 20 m) side of the square area
seed: 0                     # (default 0) seed of the random draws

# Tasks and time
T_d: 20                     # (default 20 ms) deadline and block length
u: 70                       # (default 70 kbit) task size; one value, or a list of K
mu: 2                       # (default 2) result bits for each offloaded bit
arrival: 1                  # (default 1) chance that a user has a task in a block
u_spread: 0                 # (default 0) spread of task sizes, as a share of u
blocks: 1                   # (default 1) consecutive blocks
schedule: both              # (default both) what each block carries

# Requests and harvesting
e: 500                      # (default 500 mJ) energy request; one value, or a list of K
request_margin: 0           # (default 0) share by which an AP aims above requests
battery: none               # (default none mJ) capacity of a battery; none is unlimited
harvester: linear           # (default linear) harvester model: linear, logistic, table
xi: 0.5                     # (default 0.5) harvesting efficiency; one value, or a list of K
sensitivity: none           # (default none dBm) least input power of a harvester
harvester_M: 24             # (default 24 mW) harvester's largest output
harvester_a: 150            # (default 150 1/W) harvester's steepness
harvester_b: 14             # (default 14 mW) harvester's turning point

# The objective
objective: sequential       # (default sequential) what is optimised: sequential, net_energy, self_powered, throughput
energy_price: 1             # (default 1) worth of a joule received, in joules spent
priority: 1                 # (default 1) weight of a user's bits; one value, or a list of K
constraints: none           # (default none) function that adds constraints, for solver=cvxpy

# Policies over time
policy: greedy              # (default greedy) policy over the blocks: greedy, lyapunov
V: 1                        # (default 1) Lyapunov weight of the bits
queue: none                 # (default none kbit) capacity of a user's queue; none is no queue
bound: false                # (default false) compute an upper bound on all policies

# Schemes and solvers
offloading: partial         # (default partial) offloading scheme: partial, binary, fixed_power
charging: optimal           # (default optimal) charging scheme: optimal, equal_k, isotropic, max_min
w: 0.001                    # (default 0.001) weight of the server's energy
T_c_min: 0                  # (default 0 ms) reserved charging time
energy_slack: 0             # (default 0) extra energy spent on a longer charging time
power_limits: report        # (default report) treatment of power limits: report, enforce
solver: fast                # (default fast) solver: fast, cvxpy, paper, slsqp
printed_signs: false        # (default false) use the signs of Theorem 2 as the paper prints them

# Links
B: 5                        # (default 5 MHz) bandwidth
P: 46                       # (default 46 dBm) AP's power budget
p_max: 23                   # (default 23 dBm) user's power budget
access: parallel            # (default parallel) whether users send at once or in turns: parallel, tdma
interference: max_power     # (default max_power) interference model: max_power, own_cell, network
processing: mr              # (default mr) processing of data at an AP: mr, zf
pilot_reuse: 1              # (default 1) groups of cells with separate pilots
csi: perfect                # (default perfect) channel knowledge: perfect, estimated
Gamma1: 1.25                # (default 1.25) uplink gap to capacity
Gamma2: 1.25                # (default 1.25) downlink gap to capacity
noise_figure: 7             # (default 7 dB) noise figure
noise_ul: auto              # (default auto dBm) noise at an AP
noise_dl: auto              # (default auto dBm) noise at a user

# Channels
channel: paper              # (default paper) channel model: paper, indoor_office, indoor_factory, free_space, file
path_loss_exponent: 2.2     # (default 2.2) path-loss exponent
shadowing: auto             # (default auto dB) standard deviation of shadowing
line_of_sight: true         # (default true) line of sight
f_c: 3.5                    # (default 3.5 GHz) carrier frequency
ap_height: 3                # (default 3 m) height of an AP
user_height: 1              # (default 1 m) height of a user
rician_factor: none         # (default none dB) Rician factor
angular_spread: none        # (default none deg) angular spread of scattering
channel.gain_db: 0          # (default 0 dB) gain added to every channel

# Radios
p_send: 0                   # (default 0 mW) user's circuit power while sending; one value, or a list of K
p_receive: 0                # (default 0 mW) user's circuit power while receiving; one value, or a list of K
p_idle: 0                   # (default 0 mW) user's idle power, drawn all the time; one value, or a list of K
amplifier: 1                # (default 1) efficiency of a user's amplifier; one value, or a list of K

# Processors
c: 1000                     # (default 1000 cycle/bit) user's computing cost; one value, or a list of K
f_u: 1.8                    # (default 1.8 GHz) user's clock; one value, or a list of K
f_min: none                 # (default none GHz) user's lowest clock; none is f_u; one value, or a list of K
kappa_u: 5e-31              # (default 5e-31 J*s^2) user's switched capacitance; one value, or a list of K
d_m: 500                    # (default 500 cycle/bit) server's computing cost
f_core: 3.4                 # (default 3.4 GHz) clock of a server core
cores: 24                   # (default 24) server cores in a cell
kappa_m: 5e-30              # (default 5e-30 J*s^2) server's switched capacitance

# The sample and its results
realizations: 100           # (default 100) networks of L cells at each point
precision: null             # (default null) stop early at this relative half-width of the 95% interval
first_realization: 0        # (default 0) number of the first realization
warm_up: null               # (default null) first blocks left out of means over the run
metrics: null               # (default null) further results, each FILE.py:FUNCTION or built in: jain, bits_per_joule
store: users                # (default users) what the archive holds: users, cells, full, summary
trace: 0                    # (default 0) iterations to record, with solve times
out: null                   # (default null) output folder; by default new, under outputs/
overwrite: false            # (default false) replace the results in out, instead of adding
figure: null                # (default null) figure recipe, as experiments name it
title: null                 # (default null) title of the figures

# Where it runs
executor: ray               # (default ray) where realizations are solved: ray, serial
address: null               # (default null) Ray cluster to join, as HOST:PORT, or slurm
workers: null               # (default null) by default, the usable CPUs

# Your own files
channel.path: null          # (default null) channel file: .mat, NumPy, HDF5, NetCDF, CSV
channel.variable: null      # (default null) its variable, or a list of real and imaginary parts
channel.axes: null          # (default null) its axes in order, as [antenna,user,realization]
channel.holds: channels     # (default channels) what the file holds: channels, gains, gains_db
channel.reuse: false        # (default false) start over at the end of the file
layout.path: null           # (default null) CSV file of positions, or two as [APS,USERS]
harvester.path: null        # (default null) CSV file of a harvester's curve
