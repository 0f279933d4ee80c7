"""Energy harvesters: the output power for an incident radio power, and the inverse, all in W.

A harvester is linear, logistic, or given by a table or a custom function. The logistic curve is
that of Boshkovska et al. (2015). The charging problem is linear, so `aim` expresses a request to a
nonlinear harvester as a cap on the incident energy, and `harvest` then computes what the harvester
really gives.
"""

from collections.abc import Callable

import numpy as np

from mec_core.arrays import Array
from mec_core.scenario import Scenario
from mec_core.solvers.adapter import name_of

SATURATION = 0.999
"""A smooth curve never reaches its largest output, so the AP aims at most at this share of it."""

CLEARANCE = 1.001
"""The AP aims this factor above a harvester's threshold, so that rounding cannot fall below it."""

_BISECTIONS = 44  # enough to narrow an interval of 60 dB to a relative width of 1e-12

# A custom curve is checked at these inputs (W), from -100 to 90 dBm in steps of 0.1 dB.
_CHECKED_INPUTS = np.logspace(-13, 6, 1901)
_ROUNDING = 1e-15  # W. A formula that subtracts two outputs may be wrong by this much.
_RELATIVE_ROUNDING = 1e-6  # It allows for single precision.

_Curve = Callable[[Scenario, Array], Array]


def output_power(scenario: Scenario, incident: Array) -> Array:
    """Return the output of the logistic harvester.

    For an input x it is M (S(x) - S(0)) / (1 - S(0)), where S(x) = 1 / (1 + e^(a (b - x))).
    The code uses the equal form M (1 - e^(-a x)) S(x), which loses no digits when x is small.
    """
    a, b = scenario.harvester_a, scenario.harvester_b
    sigmoid = np.exp(-np.logaddexp(0, a * (b - incident)))
    return scenario.harvester_M * -np.expm1(-a * incident) * sigmoid


def incident_cap(scenario: Scenario, output: Array) -> Array:
    """Invert `output_power`. An `output` above the harvester's saturation counts as saturation."""
    a, b = scenario.harvester_a, scenario.harvester_b
    share = np.minimum(output / scenario.harvester_M, SATURATION)
    with np.errstate(divide="ignore"):
        return (np.logaddexp(0, np.log(share) + a * b) - np.log1p(-share)) / a


def table_output(scenario: Scenario, incident: Array) -> Array:
    """Return the output of a harvester that is given by `scenario.harvester_table`.

    Between two rows, the efficiency is linear in the input in dBm. The output is zero below the
    first row, and constant above the last.
    """
    power, efficiency = np.transpose(scenario.harvester_table)
    clipped = np.clip(incident, power[0], power[-1])
    return clipped * np.interp(np.log(clipped), np.log(power), efficiency) * (incident >= power[0])


def _turning_points(scenario: Scenario) -> Array:
    """Return the sorted inputs that split a table's curve into pieces that only rise or only fall.

    None of them is below the harvester's sensitivity.
    """
    power, efficiency = np.transpose(scenario.harvester_table)
    steps = np.diff(np.log(power))
    slope = np.diff(efficiency) / steps
    # Between two rows, the output peaks where the efficiency has fallen to minus its slope.
    peaks = (efficiency[:-1] + slope > 0) & (efficiency[1:] + slope < 0)
    inner = power[:-1][peaks] * np.exp(-1 - efficiency[:-1][peaks] / slope[peaks])
    return np.unique(np.maximum(np.append(power, inner), scenario.sensitivity or 0.0))


def _bisect(
    curve: _Curve, scenario: Scenario, inputs: Array, best: Array, output: Array
) -> tuple[Array, Array]:
    """Return inputs just below and at the least one for which `curve` yields `output`.

    `best` holds the largest output up to each of the sorted `inputs`.
    """
    first = np.searchsorted(best, np.minimum(output, best[-1]))
    low, high = inputs[np.maximum(first - 1, 0)], inputs[first]
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        enough = curve(scenario, middle) >= output
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return low, high


def table_cap(scenario: Scenario, output: Array) -> Array:
    """Invert `table_output`: find the least incident power that yields `output`, by bisection.

    If no input yields that much, return the input with the largest output.
    """
    inputs = _turning_points(scenario)
    best = np.maximum.accumulate(table_output(scenario, inputs))
    _, high = _bisect(table_output, scenario, inputs, best, output)
    return np.where(output > 0, np.maximum(high, CLEARANCE * inputs[0]), 0.0)


def custom_output(scenario: Scenario, incident: Array) -> Array:
    """Return the output of the function in `scenario.harvester`, or raise a ValueError.

    The function gets a flat array of the positive inputs. No input gives no output, and the NaN of
    a cell without an answer stays NaN.
    """
    function, output = scenario.harvester, np.maximum(incident, 0.0, out=np.empty(incident.shape))
    assert callable(function)
    inputs = output[output > 0]
    if not inputs.size:
        return output
    with np.errstate(all="ignore"):  # Whatever matters is reported below.
        answer = function(inputs.copy())
    setting = f"harvester={name_of(function)}"
    try:
        given = np.asarray(answer)
    except (TypeError, ValueError, RuntimeError):
        given = np.asarray(None)
    if given.shape != inputs.shape or given.dtype.kind not in "fiu":
        what = f"{given.dtype} values of the shape {given.shape}"
        what = f"a {type(answer).__name__}" if given.dtype == object else what
        raise ValueError(
            f"{setting}: it returned {'None' if answer is None else what} for an array of "
            f"{len(inputs)} input powers. Return one real output power in W for each of them."
        )
    possible = (given >= -_ROUNDING) & (given <= inputs * (1 + _RELATIVE_ROUNDING) + _ROUNDING)
    if not possible.all():
        power, wrong = inputs[~possible][0], given[~possible][0]
        if not np.isfinite(wrong):
            remedy = "Return a finite power for every input from 1e-13 to 1e6 W"
        elif wrong < 0:
            remedy = "Return W, not dBm, and use np.maximum(output, 0) below a threshold"
        else:
            remedy = "That is more than it receives. Return the output in W, not an efficiency"
        raise ValueError(f"{setting}: it gives {wrong:.4g} W for {power:.4g} W of input. {remedy}.")
    output[output > 0] = np.clip(given, 0, inputs)
    return output


def custom_curve(scenario: Scenario) -> tuple[Array, Array]:
    """Return inputs, and the custom harvester's outputs there. Raise a ValueError if they fall."""
    inputs = _CHECKED_INPUTS
    outputs = custom_output(scenario, inputs)
    best, setting = np.maximum.accumulate(outputs), f"harvester={name_of(scenario.harvester)}"
    if not best[-1]:
        raise ValueError(f"{setting}: it gives 0 W for every input. Check that it computes in W.")
    if (falls := outputs < best * (1 - _RELATIVE_ROUNDING) - _ROUNDING).any():
        peak = outputs[: falls.argmax()].argmax()
        raise ValueError(
            f"{setting}: its output falls after {outputs[peak]:.4g} W at an input of "
            f"{inputs[peak]:.4g} W, but must never fall. Limit the input, as in "
            f"np.minimum(power, {inputs[peak]:.3g}), or use harvester=table, whose curve may fall."
        )
    return inputs, best


def custom_cap(scenario: Scenario, output: Array) -> Array:
    """Invert `custom_output` by bisection. An `output` above saturation counts as saturation."""
    inputs, best = custom_curve(scenario)
    wanted = np.minimum(output, SATURATION * best[-1])
    low, high = _bisect(custom_output, scenario, inputs, best, wanted)
    # At a step of the curve, the least shortfall in the input would lose the whole step.
    at_step = custom_output(scenario, high) > CLEARANCE * custom_output(scenario, low)
    return np.where(output > 0, np.where(at_step, CLEARANCE * high, high), 0.0)


CURVES = {"logistic": (output_power, incident_cap), "table": (table_output, table_cap)}
"""For each nonlinear harvester, the function that gives its output, and the inverse function."""


def _curves(scenario: Scenario) -> tuple[_Curve, _Curve] | None:
    """Return the scenario's curve and its inverse, or None if its harvester is linear."""
    if callable(scenario.harvester):
        return custom_output, custom_cap
    return CURVES.get(scenario.harvester)


def harvest(scenario: Scenario, incident: Array) -> Array:
    """Return the output (W) of the scenario's harvester for incident powers (W), (..., K)."""
    if curves := _curves(scenario):
        curve, _ = curves
        output = curve(scenario, np.asarray(incident))
    else:
        output = np.multiply(scenario.xi, incident)
    return output if scenario.sensitivity is None else output * (incident >= scenario.sensitivity)


def aim(scenario: Scenario, requested: Array, T_c: Array) -> tuple[Array, Array | float]:
    """Turn requests (J), (..., K), into the `e` (J) and `xi` of a linear charging problem.

    `T_c` (s) holds the charging times, (...). For a nonlinear harvester, `e` is the incident energy
    that meets the request, and `xi` is 1. A small request is raised until its incident power
    exceeds the harvester's threshold, and `request_margin` then applies to that power.
    """
    e, duration = requested * (1 + scenario.request_margin), np.asarray(T_c)[..., None]
    xi: Array | float = np.asarray(scenario.xi)
    if curves := _curves(scenario):
        _, inverse = curves
        wanted_power = e / np.where(duration > 0, duration, np.inf)
        e, xi = duration * inverse(scenario, wanted_power), 1.0
    if threshold := _threshold(scenario):
        least_input = CLEARANCE * threshold * (1 + scenario.request_margin)
        e = np.where(e > 0, np.maximum(e, least_input * duration * xi), 0.0)
    return e, xi


def _threshold(scenario: Scenario) -> float:
    """Return the incident power (W) below which the harvester gives nothing."""
    least = scenario.harvester_table[0][0] if scenario.harvester == "table" else 0.0
    if callable(scenario.harvester):
        inputs, best = custom_curve(scenario)
        if not best[0]:
            any_output = np.array([np.finfo(float).tiny])
            least = _bisect(custom_output, scenario, inputs, best, any_output)[1].item()
    return max(scenario.sensitivity or 0.0, least)
