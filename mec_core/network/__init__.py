"""The users' positions, and the channels between users and APs.

`draw_network` draws a `Network` from a scenario's model, in two steps: `drop_users` places the
users and `fade` adds small-scale fading. `measured_network` builds one from given channels.
A custom channel model is a function of a `Geometry`.
"""

from mec_core.network.custom import Geometry
from mec_core.network.drawn import (
    LIKELY_MILLISECONDS,
    Network,
    Paths,
    cell_grid,
    draw_network,
    drop_users,
    fade,
    find_paths,
    mean_channels,
    own_links,
)
from mec_core.network.measured import measured_network

__all__ = [
    "LIKELY_MILLISECONDS",
    "Geometry",
    "Network",
    "Paths",
    "cell_grid",
    "draw_network",
    "drop_users",
    "fade",
    "find_paths",
    "mean_channels",
    "measured_network",
    "own_links",
]
