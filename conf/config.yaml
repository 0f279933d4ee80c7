# The base of every run. Edit a value, and it takes effect; presets in scenario/ and experiment/,
# then the command line, override it. A line that still has its default sets nothing.
# `make docs` renews the lines and their comments, and keeps your values.

# The network
K: 4                        # (default 4) users in a cell
L: 4                        # (default 4) cells
N: 100                      # (default 100) antennas at an AP
layout: random              # (default random) how users are placed: random, fixed, file
side: 20                    # (default 20 m) side of the square area
seed: 0                     # (default 0) seed of the random draws

# Tasks and time
T_d: 20                     # (default 20 ms) deadline and block length
u: 70                       # (default 70 kbit) task size; one value, or one for each user
mu: 2                       # (default 2) result bits for each offloaded bit
arrival: 1                  # (default 1) chance that a user has a task in a block
u_spread: 0                 # (default 0) spread of task sizes, as a share of u
blocks: 1                   # (default 1) time blocks in a run
schedule: both              # (default both) which blocks are for tasks, for charging, or for both

# Requests and harvesting
e: 500                      # (default 500 mJ) energy request; one value, or one for each user
request_margin: 0           # (default 0) share by which an AP aims above each energy request
battery: none               # (default none mJ) capacity of a battery; none is unlimited
harvester: linear           # (default linear) harvester model: linear, logistic, table
xi: 0.5                     # (default 0.5) harvesting efficiency; one value, or one for each user
sensitivity: none           # (default none dBm) least input power of a harvester
harvester_M: 24             # (default 24 mW) harvester's largest output
harvester_a: 150            # (default 150 1/W) harvester's steepness
harvester_b: 14             # (default 14 mW) input at a harvester's steepest rise

# The objective
objective: sequential       # (default sequential) what is optimised: sequential, net_energy, self_powered, throughput
energy_price: 1             # (default 1) worth of a joule received, in joules spent
priority: 1                 # (default 1) weight of a user's bits; one value, or one for each user
constraints: none           # (default none) function that adds constraints, for solver=cvxpy

# Policies over time
policy: greedy              # (default greedy) rule that plans each block: greedy, lyapunov
V: 1                        # (default 1) weight of bits against energy
queue: none                 # (default none kbit) capacity of a user's queue; none is no queue
bound: false                # (default false) whether to work out the most bits that any policy could compute

# Schemes and solvers
offloading: partial         # (default partial) offloading scheme: partial, binary, fixed_power
charging: optimal           # (default optimal) charging scheme: optimal, equal_k, isotropic, max_min
w: 0.001                    # (default 0.001) weight of the server's energy
T_c_min: 0                  # (default 0 ms) reserved charging time
energy_slack: 0             # (default 0) share of extra energy that may be spent to gain charging time
power_limits: report        # (default report) whether power limits must hold: report, enforce
solver: fast                # (default fast) solution method: fast, cvxpy, paper, slsqp
printed_signs: false        # (default false) whether solver=paper keeps the sign errors in the paper's formula for the energy beams

# Links
B: 5                        # (default 5 MHz) bandwidth
P: 46                       # (default 46 dBm) AP's power budget
p_max: 23                   # (default 23 dBm) user's power budget
access: parallel            # (default parallel) whether users send at once or in turns: parallel, tdma
interference: max_power     # (default max_power) powers assumed for interference: max_power, own_cell, network
processing: mr              # (default mr) how an AP separates its users: mr, zf
pilot_reuse: 1              # (default 1) groups of cells with separate pilot signals
csi: perfect                # (default perfect) what an AP knows of channels: perfect, estimated
Gamma1: 1.25                # (default 1.25) uplink SNR gap to capacity
Gamma2: 1.25                # (default 1.25) downlink SNR gap to capacity
noise_figure: 7             # (default 7 dB) noise figure
noise_ul: auto              # (default auto dBm) noise at an AP
noise_dl: auto              # (default auto dBm) noise at a user

# Channels
channel: paper              # (default paper) channel model: paper, indoor_office, indoor_factory, free_space, file
path_loss_exponent: 2.2     # (default 2.2) path-loss exponent
shadowing: auto             # (default auto dB) standard deviation of shadowing
line_of_sight: true         # (default true) whether users are in sight of the APs
f_c: 3.5                    # (default 3.5 GHz) carrier frequency
ap_height: 3                # (default 3 m) height of an AP
user_height: 1              # (default 1 m) height of a user
rician_factor: none         # (default none dB) Rician factor
angular_spread: none        # (default none deg) angular spread of scattering
channel.gain_db: 0          # (default 0 dB) gain added to every channel

# Radios
p_send: 0                   # (default 0 mW) user's circuit power while sending; one value, or one for each user
p_receive: 0                # (default 0 mW) user's circuit power while receiving; one value, or one for each user
p_idle: 0                   # (default 0 mW) user's idle power, drawn all the time; one value, or one for each user
amplifier: 1                # (default 1) efficiency of a user's amplifier; one value, or one for each user

# Processors
c: 1000                     # (default 1000 cycle/bit) user's CPU cycles per bit; one value, or one for each user
f_u: 1.8                    # (default 1.8 GHz) user's clock; one value, or one for each user
f_min: none                 # (default none GHz) user's lowest clock; with none, it stays at f_u; one value, or one for each user
kappa_u: 5e-31              # (default 5e-31 J*s^2) user's CPU energy coefficient; one value, or one for each user
d_m: 500                    # (default 500 cycle/bit) server's CPU cycles per bit
f_core: 3.4                 # (default 3.4 GHz) clock of a server core
cores: 24                   # (default 24) server cores in a cell
kappa_m: 5e-30              # (default 5e-30 J*s^2) server's CPU energy coefficient

# The sample and its results
realizations: 100           # (default 100) random networks drawn for each setting
precision: null             # (default null) stop once the means are known to within this share
first_realization: 0        # (default 0) number of the first realization
warm_up: null               # (default null) number of blocks at the start that the means leave out
metrics: null               # (default null) extra results to compute, each your own FILE.py:FUNCTION or one of: jain, bits_per_joule
store: users                # (default users) what the archive holds: users, cells, full, summary
trace: 0                    # (default 0) iterations of the solvers to record, with their times
out: null                   # (default null) output folder; by default, a new one under outputs/
overwrite: false            # (default false) whether to replace the results in the folder out, instead of adding to them
figure: null                # (default null) name of the experiment whose figure is drawn
title: null                 # (default null) title of the figures

# Where it runs
executor: ray               # (default ray) where realizations are solved: ray, serial
address: null               # (default null) Ray cluster to join, as HOST:PORT, or slurm
workers: null               # (default null) parallel processes; by default, one for each usable CPU

# Your own files
channel.path: null          # (default null) channel file: .mat, NumPy, HDF5, NetCDF, CSV
channel.variable: null      # (default null) array to read from the channel file, or two as [REAL,IMAG]
channel.axes: null          # (default null) order of the channel file's axes, as [antenna,user,realization]
channel.holds: channels     # (default channels) what the channel file holds: channels, gains, gains_db
channel.reuse: false        # (default false) whether to start over at the channel file's end
layout.path: null           # (default null) CSV file of positions, or two as [APS,USERS]
harvester.path: null        # (default null) CSV file of a harvester's curve
