"""What `--help KEY` says beyond a key's declaration, for a reader who has not read the paper.

A declaration's `meaning` must be short enough to label an axis. A key needs no entry here if that
says enough.
"""

_LOGISTIC = "The logistic harvester's output rises along an S-shaped curve of its input power."
_GAP = "A real code needs this many times the signal-to-noise ratio that an ideal one needs."
_KAPPA = "A CPU cycle at the clock rate f costs this coefficient times f^2 joules."
_NOISE = (
    "auto is {} dBm with channel=paper, and otherwise the thermal noise in the bandwidth B, plus "
    "noise_figure."
)

EXPLANATIONS = {
    "K": "A cell is one access point (AP), with its server and the devices that it serves.",
    "L": "The area is cut into L equal cells, each with an access point (AP) at its centre.",
    "seed": "The same seed gives the same networks, so schemes are compared on equal terms.",
    "T_d": "Time passes in blocks of this length. In a block, users upload parts of their tasks, "
    "the server computes them, and the results come back. The time that is left is for charging.",
    "u": "Each user must have this much data computed by the deadline. It computes a part itself, "
    "and offloads the rest: it sends that to the server.",
    "mu": "The server's result, which the user downloads, is mu times as large as the upload.",
    "u_spread": "Sizes are uniform from (1 - u_spread) u to (1 + u_spread) u.",
    "blocks": "Users stay in place, and each block has fresh fading and tasks.",
    "schedule": "A block's mode is both, data (no charging) or charging (no tasks). A list of "
    "modes repeats, as in blocks=20 'schedule=[both*3,data,charging]'.",
    "e": "Each user asks its access point for this much energy, and receives no more. Without a "
    "battery, what it has not received is still requested in the next block.",
    "request_margin": "0.1 aims at 110% of each request. This makes up for beams that miss a "
    "little under csi=estimated.",
    "battery": "A battery starts full. A task for which it cannot pay is dropped.",
    "harvester": "A harvester is the circuit that turns received radio power into stored energy.",
    "xi": "A user stores this share of the radio energy that reaches it.",
    "sensitivity": "A harvester gives nothing from a weaker signal.",
    "harvester_M": f"{_LOGISTIC} This is the top of that curve.",
    "harvester_a": f"{_LOGISTIC} A larger value makes it rise more sharply.",
    "harvester_b": f"{_LOGISTIC} It is steepest at this input.",
    "energy_price": "A higher price makes the cell spend more, so that its users receive more.",
    "priority": "The objective is the sum over users of priority times the bits computed.",
    "policy": "A policy sees the batteries, queues and channels before each block.",
    "V": "It acts under policy=lyapunov. A larger V makes it care less about empty batteries "
    "and full queues, and so brings it nearer to greedy.",
    "queue": "Data that is not computed in its block waits here. What does not fit is lost.",
    "bound": "The bound holds even for a policy that knows the future. The table then gives the "
    "share of it that each policy reaches. It needs objective=throughput.",
    "offloading": "The scheme decides how much of its task each user sends to the server.",
    "charging": "The scheme decides how an access point aims its energy beams.",
    "w": "Offloading minimises (1 - w) * the users' energy + w * the energy that the access point "
    "and its server spend on the tasks. A small w spares the users.",
    "T_c_min": "Offloading must leave at least this much of each block for charging.",
    "energy_slack": "Sending slowly takes the least energy, but leaves little time for charging. "
    "0.01 sends as fast as 1% more energy allows.",
    "printed_signs": "The paper's Theorem 2 gives the directions of the energy beams, with signs "
    "that differ from those of its problem's Lagrangian. false corrects them, and true shows what "
    "the printed formula does.",
    "P": "An access point sends results and energy with at most this power. 30 dBm is 1 W.",
    "p_max": "A user uploads with at most this power. 23 dBm is 0.2 W.",
    "pilot_reuse": "Pilots are known signals from which an access point estimates the channels. "
    "Cells that share them disturb each other's estimates. With 1 all share, and with L none do.",
    "csi": "CSI is channel state information, from which the energy beams are designed.",
    "Gamma1": _GAP,
    "Gamma2": _GAP,
    "noise_figure": "A receiver's noise is this far above thermal noise.",
    "noise_ul": _NOISE.format(-127),
    "noise_dl": _NOISE.format(-122),
    "path_loss_exponent": "The mean received power falls as the distance to this power.",
    "shadowing": "Shadowing is the random loss that obstacles add to each link. auto takes the "
    "channel model's value.",
    "line_of_sight": "It chooses the formula for the path loss. rician_factor sets the fading.",
    "rician_factor": "It is the power of the direct path over that of the scattered paths. none is "
    "Rayleigh fading, which has no direct path.",
    "angular_spread": "Scattered paths arrive around the user's direction with this standard "
    "deviation, so that nearby antennas fade alike. With none, they fade independently.",
    "amplifier": "To radiate the power p, a user draws p / amplifier.",
    "f_min": "A user may slow its clock down to this rate, which saves energy.",
    "kappa_u": _KAPPA,
    "kappa_m": _KAPPA,
    "cores": "They are shared equally among the cell's users.",
    "realizations": "A realization is one random draw of all L cells: positions, channels and "
    "tasks. A grid point is one combination of the swept values. Four times as many realizations "
    "about halve the confidence intervals.",
    "precision": "precision=1% stops when the 95% confidence intervals of the received energy and "
    "of any metrics are within 1% of their means, or else after `realizations`.",
    "first_realization": "Use it to repeat one realization, or to split a study among runs.",
    "warm_up": "Batteries start full and queues empty, which is not typical. auto leaves out the "
    "first fifth of a run that has either and at least 50 blocks, and otherwise nothing.",
    "trace": "It shows how a solver converges.",
    "out": "The same command with the same out goes on with an interrupted run, or extends it.",
}

CHOICES = {
    "layout": {
        "random": "users are placed afresh in each realization",
        "fixed": "users are placed at random once, for all realizations",
        "file": "the positions in layout.path",
    },
    "harvester": {
        "linear": "stores the share xi of any input",
        "logistic": "saturates, as harvester_M, harvester_a and harvester_b say",
        "table": "the measured curve in harvester.path",
    },
    "objective": {
        "sequential": "the paper's two stages: offload with the least energy, and then charge as "
        "much as the remaining time allows",
        "net_energy": "the least energy spent, less the worth of the energy received",
        "self_powered": "the least energy with which each user harvests what it spends",
        "throughput": "the most bits computed while each user harvests what it spends",
    },
    "policy": {
        "greedy": "solves each block without regard to later ones",
        "lyapunov": "values energy more as a battery empties, and bits as a queue fills",
    },
    "offloading": {
        "partial": "each task is split in the best way",
        "binary": "each task is offloaded whole or not at all",
        "fixed_power": "tasks are split, but everything is sent at full power",
    },
    "charging": {
        "optimal": "the beams that deliver the most energy in total",
        "equal_k": "K beams of equal power",
        "isotropic": "no beams: the same power in all directions",
        "max_min": "the beams that do best for the user who gets the least of its request",
    },
    "power_limits": {
        "report": "as in the paper, offloading may exceed p_max and P; a warning counts such cells",
        "enforce": "the limits hold, and a cell that needs more power is late",
    },
    "solver": {
        "fast": "this package's compiled solvers",
        "cvxpy": "a general convex solver: slow, but an independent check",
        "paper": "the paper's iterative algorithm",
        "slsqp": "SciPy's general nonlinear solver, as a check of interference=network",
    },
    "access": {
        "parallel": "all users send at once, and the antennas separate them",
        "tdma": "the users of a cell take turns (time division)",
    },
    "interference": {
        "max_power": "each cell assumes that everybody sends at full power",
        "own_cell": "a cell counts its own true powers, and full power in other cells",
        "network": "all cells' powers are chosen together, to a local optimum",
    },
    "processing": {
        "mr": "maximum ratio, which makes each user's signal strongest",
        "zf": "zero-forcing, which suppresses the cell's other users, and needs N > K",
    },
    "csi": {
        "perfect": "the true channels",
        "estimated": "noisy estimates from pilot signals",
    },
    "channel": {
        "paper": "the paper's: it has no loss at 1 m, so users can receive more than is sent",
        "indoor_office": "an office, after 3GPP TR 38.901",
        "indoor_factory": "a factory hall, after 3GPP TR 38.901",
        "free_space": "no obstacles",
        "file": "the measured or ray-traced channels in channel.path",
    },
    "metrics": {
        "jain": "Jain's index of how evenly users receive energy; 1 is even",
        "bits_per_joule": "the bits computed for each joule that the users spend",
    },
    "store": {
        "users": "results for each cell and each user",
        "cells": "results for each cell",
        "full": "those of users, and positions, channels and beams",
        "summary": "statistics only, whose size does not grow with the realizations",
    },
    "executor": {
        "ray": "in parallel, with the library Ray, on this machine or a cluster",
        "serial": "in this process, which starts sooner and is easier to debug",
    },
    "channel.holds": {
        "channels": "complex amplitudes at each antenna",
        "gains": "mean power ratios, to which the run adds fading",
        "gains_db": "the same in dB",
    },
}

# The pages in docs/ for those keys that their topic's page does not explain.
PAGES = {
    "constraints": "schemes",
    "bound": "bound",
    "charging": "charging",
    "printed_signs": "charging",
    "realizations": "statistics",
    "warm_up": "statistics",
    "metrics": "metrics",
    "figure": "figures",
    "title": "figures",
    "layout.path": "site",
    "harvester.path": "site",
}
