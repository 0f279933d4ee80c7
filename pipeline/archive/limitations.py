"""What a study's confidence intervals do not cover, judged from its recorded settings."""

from collections.abc import Mapping
from typing import Any


def _values(configuration: Mapping[str, Any], key: str) -> list[Any]:
    """List the values of a key, whether it is tied, swept or fixed."""
    tied = configuration.get("tied", {}).get(key, {}).get("values")
    return list(tied or configuration.get("sweep", {}).get(key) or [configuration.get(key)])


def _holds_gains(configuration: Mapping[str, Any]) -> bool:
    """Tell whether the channel file holds mean gains, to which the run adds fading."""
    return bool(configuration.get("channel.holds", "channels") != "channels")


def _has_spare_users(configuration: Mapping[str, Any]) -> bool:
    """Tell whether the channel file has more users than one realization takes."""
    taken = max(_values(configuration, "K")) * (_values(configuration, "L")[0] or 1)
    return bool(configuration["channel.users"] > taken)


def _is_one_snapshot(configuration: Mapping[str, Any]) -> bool:
    """Tell whether the file has one realization, from which the run draws users or fading."""
    if configuration.get("channel.realizations") != 1:
        return False
    return _holds_gains(configuration) or _has_spare_users(configuration)


def independent_realizations(configuration: Mapping[str, Any]) -> int | None:
    """Return the number of realizations in a channel file that is reused, and otherwise None."""
    in_file = configuration.get("channel.realizations")
    if (
        in_file is None
        or in_file >= configuration["realizations"]
        or _is_one_snapshot(configuration)
    ):
        return None
    return int(in_file)


def interval_limitations(configuration: Mapping[str, Any]) -> list[str]:
    """Return a sentence and a remedy for each source of randomness that the intervals leave out."""
    found = []
    if "fixed" in _values(configuration, "layout"):
        found.append(
            "With layout=fixed the users never move, so the intervals cover fading alone. To "
            "cover other positions too, use layout=random."
        )
    if "file" in _values(configuration, "layout"):
        found.append(
            "With layout=file every realization has the same site, so the intervals say nothing "
            "about other sites. To cover those, use layout=random."
        )
    if _is_one_snapshot(configuration) and _holds_gains(configuration):
        covered = (
            "fading and the choice of its users"
            if _has_spare_users(configuration)
            else "fading alone"
        )
        found.append(
            f"The channel file has one set of mean gains, so the intervals cover {covered}. To "
            "cover other gains too, give a file with several realizations."
        )
    elif _is_one_snapshot(configuration):
        found.append(
            "The channel file has one realization, so the intervals cover the choice of users, "
            "not fading. To cover fading too, give a file with several realizations."
        )
    elif in_file := independent_realizations(configuration):
        found.append(
            f"The channel file is reused, so the intervals count only its {in_file:,} "
            "realizations. For narrower intervals, give a file with more."
        )
    elif configuration.get("channel.reuse") and "channel.realizations" not in configuration:
        found.append(
            "The channel file may have been reused, which would make the intervals too narrow. "
            "To be sure, run the study again into another folder (out)."
        )
    return found
