"""Group the keys by topic, for --help, conf/config.yaml and docs/keys.md."""

from collections.abc import Mapping

from mec_core.parameters import Parameter

_TOPICS = {
    "The network": "K L N layout side seed",
    "Tasks and time": "T_d u mu arrival u_spread blocks schedule",
    "Requests and harvesting": (
        "e request_margin battery harvester xi sensitivity harvester_M harvester_a harvester_b"
    ),
    "The objective": "objective energy_price priority constraints",
    "Policies over time": "policy V queue bound",
    "Schemes and solvers": (
        "offloading charging w T_c_min energy_slack power_limits solver printed_signs"
    ),
    "Links": (
        "B P p_max access interference processing pilot_reuse csi Gamma1 Gamma2 "
        "noise_figure noise_ul noise_dl"
    ),
    "Channels": (
        "channel path_loss_exponent shadowing line_of_sight f_c ap_height user_height "
        "rician_factor angular_spread channel.gain_db"
    ),
    "Radios": "p_send p_receive p_idle amplifier",
    "Processors": "c f_u f_min kappa_u d_m f_core cores kappa_m",
    "The sample and its results": (
        "realizations precision first_realization warm_up metrics store trace out overwrite "
        "figure title"
    ),
    "Where it runs": "executor address workers",
    "Your own files": (
        "channel.path channel.variable channel.axes channel.holds channel.reuse "
        "layout.path harvester.path"
    ),
}
OTHERS = "Others"


def by_topic(keys: Mapping[str, Parameter]) -> dict[str, dict[str, Parameter]]:
    """Group `keys` by topic, without empty topics. Keys with no topic come last, under `OTHERS`."""
    remaining = dict(keys)
    topics = {
        topic: {key: remaining.pop(key) for key in names.split() if key in remaining}
        for topic, names in _TOPICS.items()
    }
    return {topic: found for topic, found in {**topics, OTHERS: remaining}.items() if found}
