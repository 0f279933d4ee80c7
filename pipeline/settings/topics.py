"""Group the keys by topic, for --help, conf/config.yaml and docs/keys.md."""

from collections.abc import Mapping
from typing import NamedTuple

from mec_core.parameters import Parameter


class Topic(NamedTuple):
    """Keys that belong together."""

    heading: str
    about: str  # its line in --help
    page: str  # the page in docs/ that explains its keys, unless a key names another
    keys: str  # separated by spaces


# Each topic is listed under the word that follows --help.
TOPICS = {
    "network": Topic("The network", "cells, users and antennas", "model", "K L N layout side seed"),
    "tasks": Topic(
        "Tasks and time",
        "task sizes, deadlines and time blocks",
        "model",
        "T_d u mu arrival u_spread blocks schedule",
    ),
    "harvesting": Topic(
        "Requests and harvesting",
        "energy requests, harvesters and batteries",
        "model",
        "e request_margin battery harvester xi sensitivity harvester_M harvester_a harvester_b",
    ),
    "objectives": Topic(
        "The objective",
        "what is optimised",
        "joint",
        "objective energy_price priority constraints",
    ),
    "policies": Topic(
        "Policies over time",
        "decisions over many blocks, and queues",
        "policies",
        "policy V queue bound",
    ),
    "schemes": Topic(
        "Schemes and solvers",
        "ways to offload and to charge, and solvers",
        "offloading",
        "offloading charging w T_c_min energy_slack power_limits solver printed_signs",
    ),
    "links": Topic(
        "Links",
        "bandwidth, power limits, interference and noise",
        "model",
        "B P p_max access interference processing pilot_reuse csi Gamma1 Gamma2 "
        "noise_figure noise_ul noise_dl",
    ),
    "channels": Topic(
        "Channels",
        "path loss, shadowing and fading",
        "model",
        "channel path_loss_exponent shadowing line_of_sight f_c ap_height user_height "
        "rician_factor angular_spread channel.gain_db",
    ),
    "radios": Topic(
        "Radios",
        "the power that a user's circuits draw",
        "devices",
        "p_send p_receive p_idle amplifier",
    ),
    "processors": Topic(
        "Processors",
        "the CPUs of users and servers",
        "offloading",
        "c f_u f_min kappa_u d_m f_core cores kappa_m",
    ),
    "results": Topic(
        "The sample and its results",
        "how many networks are drawn, and what is stored",
        "archive",
        "realizations precision first_realization warm_up metrics store trace out overwrite "
        "figure title",
    ),
    "running": Topic(
        "Where it runs",
        "one process, all CPUs, or a cluster",
        "cluster",
        "executor address workers",
    ),
    "files": Topic(
        "Your own files",
        "your own channels, positions and harvester curves",
        "channels",
        "channel.path channel.variable channel.axes channel.holds channel.reuse "
        "layout.path harvester.path",
    ),
}
OTHERS = "Others"


def by_topic(keys: Mapping[str, Parameter]) -> dict[str, dict[str, Parameter]]:
    """Group `keys` under the topics' headings. Keys with no topic come last, under `OTHERS`."""
    remaining = dict(keys)
    topics = {
        topic.heading: {key: remaining.pop(key) for key in topic.keys.split() if key in remaining}
        for topic in TOPICS.values()
    }
    return {topic: found for topic, found in {**topics, OTHERS: remaining}.items() if found}
