"""`Scenario`, which declares every parameter of the model."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from mec_core import charging as charging_schemes
from mec_core import offloading as offloading_schemes
from mec_core.conflicts import find_conflict
from mec_core.joint import OBJECTIVES
from mec_core.offloading.device import is_paper_device
from mec_core.parameters import FUNCTION, Parameter, as_rows, choose, declare, table
from mec_core.path_loss import MODELS, built_in_model
from mec_core.schedule import block_modes
from mec_core.solvers.adapter import ChosenScheme
from mec_core.solvers.schemes import SOLVERS

THERMAL_NOISE = 10 ** (-174 / 10 - 3)  # W/Hz at 290 K
PAPER_NOISE = {"noise_ul": -127.0, "noise_dl": -122.0}  # dBm

# Shorthands for the declarations below. `Parameter` explains the arguments.
_automatic = partial(declare, None, unset="auto")
_network = partial(declare, stage="network")
_count = partial(_network, kind=int)
_PHYSICAL = "channel", *(name for name in MODELS if name != "paper")
_physical = partial(_network, needs=(*_PHYSICAL, FUNCTION))
_charging = partial(declare, stage="charging")
_logistic = partial(_charging, needs=("harvester", "logistic"))
_circuit = partial(declare, 0.0, "mW", low=0, high=1e6, listed=True)
_NET_ENERGY = "objective", "net_energy"
_THROUGHPUT = "objective", "throughput"
_positions = partial(table, "network", ("layout", "file"), "(x, y) or (x, y, z) in m", (2, 3))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One setting of the model, in SI units: `Scenario(T_d=0.04, K=10)`.

    Shadowing, the noise figure, `gain_db` and `rician_factor` are in dB, and `angular_spread` is in
    degrees. Each field's declaration gives its default and limits in the unit that the command line
    uses. None stands for `auto` or `none`.

    The fields are the model's keys, which `--help keys` lists. `u`, `e`, `c`, `f_u`,
    `f_min`, `kappa_u`, `p_send`, `p_receive`, `p_idle`, `amplifier`, `xi` and `priority` take one
    value for all users, or a tuple of K values. `offloading`, `charging`, `policy`, `channel` and
    `harvester` take a built-in name or a custom function, and `constraints` takes a function. That
    of `channel` takes a `Geometry`, and that of `harvester` an array of powers. `offload` and
    `charge` solve one block for given tasks: `arrival` and `u_spread` take effect in `draw_tasks`,
    `battery` in `offload_on_battery`, and `queue` and `policy` in a `Simulation`. `offload` and
    `charge` are the two stages of objective="sequential", and `offload_and_charge` takes their
    place for the other objectives.

    Three more fields take arrays. With layout="file", `ap_positions` and perhaps `user_positions`
    have rows (x, y) or (x, y, z) in m. With harvester="table", `harvester_table` has rows
    (input in W, efficiency).

    >>> import mec_core
    >>> scenario = mec_core.Scenario(T_d=0.04, K=2, u=(30e3, 90e3))
    >>> scenario.N, scenario.B
    (100, 5000000.0)
    """

    T_d: float = declare(20.0, "ms", "deadline and block length", 1e-3, 1e5, usual=(1, 1e4))
    K: int = _count(4, "", "users in a cell", 1, 128)
    L: int = _count(4, "", "cells", 1, 100)
    N: int = _count(100, "", "antennas at an AP", 1, 16_384)
    u: float | tuple[float, ...] = declare(
        70.0, "kbit", "task size", 0, 1e7, listed=True, usual=(0, 5e3)
    )
    e: float | tuple[float, ...] = _charging(
        500.0, "mJ", "energy request", 0, 1e8, listed=True, usual=(1, 1e8)
    )
    B: float = declare(5.0, "MHz", "bandwidth", 1e-3, 1e5)
    P: float = declare(46.0, "dBm", "AP's power budget", -30, 90)
    p_max: float = declare(23.0, "dBm", "user's power budget", -60, 60)

    objective: str = choose(("sequential", *OBJECTIVES), "what is optimised")
    energy_price: float = declare(
        1.0, "", "worth of a joule received, in joules spent", 0, 1e12, needs=_NET_ENERGY
    )
    priority: float | tuple[float, ...] = declare(
        1.0, "", "weight of a user's bits", 1e-6, 1e6, listed=True, needs=_THROUGHPUT
    )
    constraints: Callable[..., Any] | None = declare(  # noqa: RUF009  It is a field.
        None, "", "function that adds constraints, for solver=cvxpy", kind=str, function=True
    )
    offloading: str = choose(offloading_schemes.SCHEMES, "offloading scheme", function=True)
    charging: str = choose(
        charging_schemes.SCHEMES, "charging scheme", stage="charging", function=True
    )
    solver: str = choose(SOLVERS, "solution method")
    interference: str = choose(
        ("max_power", "own_cell", "network"), "powers assumed for interference"
    )
    access: str = choose(offloading_schemes.ACCESS, "whether users send at once or in turns")
    processing: str = choose(("mr", "zf"), "how an AP separates its users")
    pilot_reuse: int = declare(
        1, "", "groups of cells with separate pilot signals", 1, 100, kind=int
    )
    power_limits: str = choose(("report", "enforce"), "whether power limits must hold")
    T_c_min: float = declare(0.0, "ms", "reserved charging time", 0, 1e5, usual=(0.05, 1e5))
    energy_slack: float = declare(
        0.0, "", "share of extra energy that may be spent to gain charging time", 0, 1e3
    )
    csi: str = choose(("perfect", "estimated"), "what an AP knows of channels", stage="network")
    harvester: str | Callable[..., Any] = choose(  # noqa: RUF009  It is a field.
        ("linear", "logistic", "table"), "harvester model", stage="charging", function=True
    )
    sensitivity: float | None = _charging(None, "dBm", "least input power of a harvester", -100, 60)
    request_margin: float = _charging(
        0.0, "", "share by which an AP aims above each energy request", 0, 1e3
    )
    printed_signs: bool = _charging(
        False,
        "",
        "whether solver=paper keeps the sign errors in the paper's formula for the energy beams",
        kind=bool,
        needs=("solver", "paper"),
    )
    blocks: int = _count(1, "", "time blocks in a run", 1, 10_000)
    schedule: str | tuple[str, ...] = _charging(
        "both", "", "which blocks are for tasks, for charging, or for both", kind=str, listed=True
    )
    arrival: float = declare(1.0, "", "chance that a user has a task in a block", 0, 1)
    u_spread: float = declare(0.0, "", "spread of task sizes, as a share of u", 0, 1)
    battery: float | None = declare(
        None, "mJ", "capacity of a battery; none is unlimited", 1e-9, 1e12, usual=(1e-2, 1e12)
    )
    queue: float | None = declare(
        None, "kbit", "capacity of a user's queue; none is no queue", 1e-6, 1e9, usual=(0, 1e5)
    )
    policy: str | Callable[..., Any] = choose(  # noqa: RUF009  It is a field.
        ("greedy", "lyapunov"), "rule that plans each block", function=True
    )
    V: float = declare(1.0, "", "weight of bits against energy", 1e-6, 1e6)
    bound: bool = declare(
        False, "", "whether to work out the most bits that any policy could compute", kind=bool
    )

    layout: str = choose(("random", "fixed", "file"), "how users are placed", stage="network")
    side: float = _network(
        20.0, "m", "side of the square area", 0.1, 1e4, needs=("channel", *MODELS, FUNCTION)
    )
    channel: str | Callable[..., Any] = choose(  # noqa: RUF009  It is a field.
        (*MODELS, "file"), "channel model", stage="network", function=True
    )
    path_loss_exponent: float = _network(
        2.2, "", "path-loss exponent", 0, 8, needs=("channel", "paper")
    )
    shadowing: float | None = _automatic(
        "dB", "standard deviation of shadowing", 0, 20, stage="network", needs=("channel", *MODELS)
    )
    rician_factor: float | None = _network(None, "dB", "Rician factor", -60, 60)
    angular_spread: float | None = _network(None, "deg", "angular spread of scattering", 0.1, 90)
    line_of_sight: bool = _network(
        True, "", "whether users are in sight of the APs", kind=bool, needs=_PHYSICAL
    )
    f_c: float = _physical(3.5, "GHz", "carrier frequency", 0.1, 300)
    ap_height: float = _physical(3.0, "m", "height of an AP", 0, 1e3)
    user_height: float = _physical(1.0, "m", "height of a user", 0, 1e3)
    gain_db: float = _network(0.0, "dB", "gain added to every channel", -300, 300)
    noise_figure: float = declare(
        7.0, "dB", "noise figure", 0, 60, needs=(*_PHYSICAL, "file", FUNCTION)
    )
    noise_ul: float | None = _automatic("dBm", "noise at an AP", -200, 30)
    noise_dl: float | None = _automatic("dBm", "noise at a user", -200, 30)

    w: float = declare(1e-3, "", "weight of the server's energy", 0, 1, exclusive=True)
    mu: float = declare(2.0, "", "result bits for each offloaded bit", 1e-6, 1e3)
    Gamma1: float = declare(1.25, "", "uplink SNR gap to capacity", 1, 1e3)
    Gamma2: float = declare(1.25, "", "downlink SNR gap to capacity", 1, 1e3)
    c: float | tuple[float, ...] = declare(
        1000.0, "cycle/bit", "user's CPU cycles per bit", 1e-2, 1e7, listed=True
    )
    d_m: float = declare(500.0, "cycle/bit", "server's CPU cycles per bit", 1e-2, 1e7)
    f_u: float | tuple[float, ...] = declare(1.8, "GHz", "user's clock", 1e-4, 1e3, listed=True)
    f_min: float | tuple[float, ...] | None = declare(
        None, "GHz", "user's lowest clock; with none, it stays at f_u", 0, 1e3, listed=True
    )
    f_core: float = declare(3.4, "GHz", "clock of a server core", 1e-4, 1e3)
    cores: int = declare(24, "", "server cores in a cell", 1, 100_000, kind=int)
    kappa_u: float | tuple[float, ...] = declare(
        0.5e-30, "J*s^2", "user's CPU energy coefficient", 0, 1e-20, listed=True
    )
    kappa_m: float = declare(5e-30, "J*s^2", "server's CPU energy coefficient", 0, 1e-20)
    p_send: float | tuple[float, ...] = _circuit("user's circuit power while sending")
    p_receive: float | tuple[float, ...] = _circuit("user's circuit power while receiving")
    p_idle: float | tuple[float, ...] = _circuit("user's idle power, drawn all the time")
    amplifier: float | tuple[float, ...] = declare(
        1.0, "", "efficiency of a user's amplifier", 1e-6, 1, listed=True
    )
    xi: float | tuple[float, ...] = _charging(
        0.5, "", "harvesting efficiency", 1e-6, 1, listed=True, needs=("harvester", "linear")
    )
    harvester_M: float = _logistic(24.0, "mW", "harvester's largest output", 1e-6, 1e6)
    harvester_a: float = _logistic(150.0, "1/W", "harvester's steepness", 1e-3, 1e9)
    harvester_b: float = _logistic(14.0, "mW", "input at a harvester's steepest rise", 0, 1e6)

    ap_positions: tuple[tuple[float, ...], ...] = _positions()
    user_positions: tuple[tuple[float, ...], ...] = _positions()
    harvester_table: tuple[tuple[float, ...], ...] = table(
        "charging", ("harvester", "table"), "(W, efficiency)", (2,)
    )

    def __post_init__(self) -> None:
        for name, declared in TABLES.items():
            if getattr(self, name) is not declared.default:
                object.__setattr__(self, name, as_rows(declared, getattr(self, name)))
        for name, parameter in PARAMETERS.items():
            if getattr(self, name) is not parameter.default:
                self._check_value(name, parameter)
        block_modes(self.schedule, 1)  # raises a ValueError if the schedule is malformed
        if reason := find_conflict(self):
            raise ValueError(reason)

    def _check_value(self, name: str, parameter: Parameter) -> None:
        """Turn a list or an array into a tuple, and raise a ValueError if it is not allowed."""
        value = getattr(self, name)
        if isinstance(value, list | np.ndarray):
            object.__setattr__(self, name, tuple(np.asarray(value).tolist()))
        try:
            allowed = parameter.accepts(parameter.from_si(getattr(self, name)))
        except TypeError:
            raise ValueError(f"{name}={value!r}: must be {parameter.allowed}.") from None
        if not allowed:
            hint = " A Scenario takes it in SI units." if parameter.to_si(1.0) != 1 else ""
            raise ValueError(f"{name}={value!r}: must be {parameter.allowed}.{hint}")

    @property
    def offloading_scheme(self) -> ChosenScheme[offloading_schemes.OffloadingSolution]:
        """The name or function in `offloading`, behind the interface that all schemes share."""
        return offloading_schemes.FAMILY.adapt(self.offloading)

    @property
    def charging_scheme(self) -> ChosenScheme[charging_schemes.ChargingSolution]:
        """The name or function in `charging`, behind the interface that all schemes share."""
        return charging_schemes.FAMILY.adapt(self.charging)

    @property
    def schemes(self) -> dict[str, ChosenScheme[Any]]:
        """The scheme that each key chooses."""
        return {"offloading": self.offloading_scheme, "charging": self.charging_scheme}

    @property
    def joint(self) -> bool:
        """Whether offloading and charging are solved as one problem, instead of in two stages."""
        return self.objective != "sequential"

    @property
    def self_powered(self) -> bool:
        """Whether each user must harvest, in every block, what it spends in that block."""
        return self.objective in ("self_powered", "throughput")

    @property
    def needs_antennas(self) -> bool:
        """Whether a custom function sees the channels, which must then be given at the antennas."""
        return self.charging_scheme.needs_antennas or self.constraints is not None

    @property
    def directional(self) -> bool:
        """Whether the distribution of a user's channel depends on its direction from the AP."""
        return self.rician_factor is not None or self.angular_spread is not None

    @property
    def paper_device(self) -> bool:
        """Whether every radio draws only what it radiates, and every clock stays at f_u."""
        return is_paper_device(self)

    @property
    def cell_width(self) -> float:
        """The side (m) of a square that has one cell's share of the area."""
        return float(self.side / self.L**0.5)

    @property
    def pilot_length(self) -> int:
        """The number of symbols in each block that are pilots."""
        return self.pilot_reuse * self.K

    @property
    def nu(self) -> float:
        """The share of a block that remains for data after the pilots."""
        return 1 - self.pilot_length / (self.B * self.T_d)

    @property
    def random_tasks(self) -> bool:
        """Whether the tasks differ from block to block."""
        return self.arrival < 1 or self.u_spread > 0

    @property
    def f_m(self) -> float:
        """The clock rate (Hz) that the server gives each user."""
        return self.cores * self.f_core / self.K

    def resolved(self, name: str) -> Any:
        """Return a field's value. If it is `auto`, work it out from the channel model."""
        value = getattr(self, name)
        if value is not None or PARAMETERS[name].unset != "auto":
            return value
        if name == "shadowing":
            model = built_in_model(self)
            return model.shadowing if model else 0.0
        if self.channel == "paper":
            return PARAMETERS[name].to_si(PAPER_NOISE[name])
        return THERMAL_NOISE * self.B * 10 ** (self.noise_figure / 10)

    def up_to(self, *stages: str) -> tuple[Any, ...]:
        """Return the values of the fields that first take effect in one of `stages`.

        Two scenarios that agree in these values can share the work of those stages.
        """
        return tuple(getattr(self, name) for name, stage in _STAGES.items() if stage in stages)


# The fields of a Scenario by name: those that hold tables, and those that are keys.
TABLES = {f.name: f for f in fields(Scenario) if "parameter" not in f.metadata}
PARAMETERS: dict[str, Parameter] = {
    f.name: f.metadata["parameter"] for f in fields(Scenario) if f.name not in TABLES
}
_STAGES = {name: parameter.stage for name, parameter in PARAMETERS.items()} | {
    name: declared.metadata["stage"] for name, declared in TABLES.items()
}
