"""The words in which figures name keys, values, quantities and studies."""

from collections.abc import Callable, Mapping

from mec_core.parameters import spell
from pipeline.archive.reader import Results
from pipeline.archive.samples import Axis, Value
from pipeline.report.display import capitalised, slack_name, with_units
from pipeline.report.figures import style
from pipeline.settings.keys import KEYS, MODEL_KEYS, argument_of, is_model_key, spell_for

ARCHIVE = "archive"
"""The key that tells overlaid archives apart."""
QUANTITY = "quantity"
"""The key that tells the quantities apart if a plot has several `y`."""
USERS = "users"
"""The key for the number of users in the network, K times L."""

_MOST_SETTINGS = 5  # that the small print lists
_SCHEME_KEYS = ("charging", "offloading", "solver", "objective", "policy")
_SCHEMES = {
    "optimal": "optimal beams",
    "equal_k": "$K$ equal beams",
    "isotropic": "isotropic",
    "max_min": "max-min beams",
    "partial": "partial offloading",
    "binary": "binary offloading",
    "fixed_power": "fixed powers",
    "paper": "Algorithm 1",
    "fast": "fast solver",
    "cvxpy": "CVXPY",
    "sequential": "two stages",
    "net_energy": "least net energy",
    "self_powered": "self-powered",
    "throughput": "most bits",
    "lyapunov": "Lyapunov",
    "slsqp": "SLSQP",
}
_CHOICES = {
    "interference": {
        "max_power": "interference at full power",
        "own_cell": "own-cell interference",
        "network": "network interference",
    },
    "access": {"parallel": "parallel access", "tdma": "TDMA"},
    "processing": {"mr": "maximum ratio", "zf": "zero forcing"},
    "power_limits": {"report": "power limits not enforced", "enforce": "power limits enforced"},
    "csi": {"perfect": "perfect CSI", "estimated": "estimated CSI"},
    "harvester": {"table": "tabulated harvester"}
    | {name: f"{name} harvester" for name in ("linear", "logistic")},
    "layout": {"random": "random layout", "fixed": "fixed layout", "file": "layout from a file"},
    "channel": {
        "paper": "the paper's channel",
        "indoor_office": "indoor office",
        "indoor_factory": "indoor factory",
        "free_space": "free space",
        "file": "channels from a file",
    },
    "line_of_sight": {"true": "line of sight", "false": "no line of sight"},
    "battery": {"none": "unlimited battery"},
    "queue": {"none": "no queue"},
}
# The values of other keys under which a scheme is certified to be the optimum of its problem.
_CERTIFIED = {"solver": {"fast", "cvxpy"}}
_OPTIMAL_OFFLOADING = _CERTIFIED | {
    "energy_slack": {"0"},
    "interference": {"max_power", "own_cell"},
}
_OPTIMAL_BEAMS = _CERTIFIED | {"harvester": {"linear"}, "csi": {"perfect"}}


def names_of_optima(values_of: Callable[[str], set[str]]) -> dict[str, str]:
    """Labels that call a scheme optimal only if it is at every point that is drawn.

    `values_of(key)` gives the key's values at those points, as text.
    """

    def holds(conditions: Mapping[str, set[str]]) -> bool:
        return all(values_of(key) <= allowed for key, allowed in conditions.items())

    labels = {"partial": "optimal partial offloading"} if holds(_OPTIMAL_OFFLOADING) else {}
    if not holds(_OPTIMAL_BEAMS):
        labels["optimal"] = "optimised beams"
    if not holds(_OPTIMAL_OFFLOADING | {"energy_slack": values_of("energy_slack")}) or (
        values_of("offloading") - {"partial"}
    ):
        labels["energy_slack=0"] = "no energy slack"
    return labels


def in_words(key: str, value: Value) -> str:
    """A built-in choice in words, such as "binary offloading". Other values give empty text."""
    return (_SCHEMES if key in _SCHEME_KEYS else _CHOICES.get(key, {})).get(spell(value), "")


def _given_name(axis: Axis, value: Value, labels: Mapping[str, str]) -> str | None:
    return labels.get(f"{axis.name}={spell(value)}") or labels.get(spell(value))


def value_name(axis: Axis, value: Value, labels: Mapping[str, str] | None = None) -> str:
    """A choice in words, a custom scheme by its function's name, and the rest as `K = 4`.

    `labels` are as in `Plot`, and come first.
    """
    labels, text = labels or {}, spell(value)
    if given := _given_name(axis, value, labels):
        return given
    if axis.name == "energy_slack" and not isinstance(value, str):
        return slack_name(value)
    if built_in := in_words(axis.name, value):
        return built_in
    if axis.name in (*_SCHEME_KEYS, ARCHIVE):
        return style.literal(text)
    return style.equation(axis, value, labels.get(f"{axis.name}=", ""))


def tick_name(axis: Axis, value: Value, labels: Mapping[str, str] | None = None) -> str:
    """A value without its key, short enough for a tick."""
    if isinstance(value, str) and (given := _given_name(axis, value, labels or {})):
        return given
    if axis.name in _SCHEME_KEYS or in_words(axis.name, value):
        return value_name(axis, value)
    # The ends of paths and lists tell them apart better than their beginnings.
    text = spell(value) if isinstance(value, str) else f"{value:.6g}"
    return style.literal(text if len(text) < 23 else f"…{text[-21:]}")


def key_label(axis: Axis, room: int = 30, labels: Mapping[str, str] | None = None) -> str:
    """The axis label of a key. It gives the meaning too, if that fits in `room` letters."""
    if labels and axis.name in labels:
        return with_units(labels[axis.name], axis.units)
    name = style.symbol(axis.name)
    if argument := argument_of(axis.name):
        name = f"{capitalised(argument[0])} parameter {name}"
    elif 0 < len(axis.long_name) <= min(room - 4, 32):
        repeats = axis.name.replace("_", " ") in axis.long_name and "$" not in name
        name = style.literal(capitalised(axis.long_name)) + ("" if repeats else f", {name}")
    return with_units(name, axis.units)


def quantity_label(long_name: str, units: str, width: int = 30) -> str:
    return style.literal(with_units(capitalised(long_name), units), width, 3)


def _unit(key: str, value: object) -> str:
    return KEYS[key].unit if key in KEYS and value is not None else ""


def study(results: Results) -> str:
    """A sentence with the presets, and the fixed keys that were set beyond them."""
    stored = results.configuration
    given = stored.get("given")
    if given is None:
        given = [
            k for k in MODEL_KEYS if k in stored and spell(stored[k]) != spell(KEYS[k].default)
        ]
    presets = [
        f"{k} {' + '.join(names)}" for k, names in stored.get("presets", {}).items() if names
    ]
    values = {
        key: stored[key]
        for key in given
        if (is_model_key(key) or key == "channel.path") and key in stored
    }
    # In a part that someone saved from an archive, a swept key may be down to one value.
    for key in stored.get("sweep", ()):
        if key in results and len(left := results.axis(key).values) == 1:
            values = {key: left[0]} | {k: v for k, v in values.items() if k != key}
    keys = [
        f"{key} = {spell_for(key, value)} {_unit(key, value)}".strip()
        for key, value in values.items()
    ]
    if len(keys) > _MOST_SETTINGS + 1:
        keys[_MOST_SETTINGS:] = [f"and {len(keys) - _MOST_SETTINGS} more keys (see config.yaml)"]
    if "sweep" not in stored:
        return ""
    start = capitalised(", ".join(presets)) or "Default settings"
    return style.literal(f"{start}{', with ' * bool(keys)}{', '.join(keys)}.", 600, 1)


def means(results: Results, what: str) -> str:
    """A sentence such as `Means with 95% intervals, from 100 realizations.`"""
    return f"{what}{' with 95% intervals' * (results.realizations > 1)}, from {basis(results)}."


def basis(results: Results) -> str:
    """How many realizations the numbers rest on."""
    count = results.realizations
    return f"{count:,} realizations" if count > 1 else "1 realization, which gives no intervals"
