"""What Hydra's settings, such as `hydra.run.dir`, and its `${now:...}` resolvers mean here."""

import re
from collections.abc import Iterable
from datetime import datetime

from mec_core.parameters import spell
from pipeline.errors import UserError

SWEEP = "hydra.sweeper.params."  # the prefix of a swept key in a file
FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
"""Each means `out`. If both are given, a single run uses the first and a sweep the second."""

CONFIG_PATH = "${config_path}"
"""Stands for the folder of the base file, so that a file of settings can name files beside it."""

_RESOLVER = re.compile(r"(\\?)(\$\{\s*(now|oc\.env)\s*:([^{}]*)\}|\$\{config_path\})")


def unused_folder(names: Iterable[str], is_sweep: bool) -> str | None:
    """Return the one of `FOLDERS` that does not apply, if both are among `names`."""
    return FOLDERS[not is_sweep] if set(FOLDERS) <= set(names) else None


def refuse_hydra(key: str) -> None:
    """Refuse `key` if it is one of Hydra's settings, and say what to use instead."""
    if re.match(r"hydra[./]launcher", key):
        raise UserError(
            f"{key}: leave it out, since workers= and address= do this job: workers=N runs on "
            "this machine's cores, and address=HOST:PORT on a Ray cluster."
        )
    if re.match(r"hydra\b", key):
        raise UserError(
            f"{key}: this setting of Hydra does not apply, since a sweep is one job with one "
            "archive. Use out=FOLDER, workers=N or address=."
        )


def resolved(key: str, text: str, now: datetime, config_path: str = ".") -> str:
    """Fill in `${now:FORMAT}`, `${oc.env:NAME,DEFAULT}` and `${config_path}`.

    One that has a backslash before it stays as text.
    """

    def filled(match: re.Match[str]) -> str:
        if match[1]:
            return match[2]
        if match[2] == CONFIG_PATH:
            return config_path
        if match[3] == "now":
            return now.strftime(match[4].strip().strip("'\""))

        from omegaconf import OmegaConf
        from omegaconf.errors import OmegaConfBaseException

        try:
            value = OmegaConf.create([match[2]])[0]
        except OmegaConfBaseException as error:
            reason = str(error).splitlines()[0].rpartition("interpolation: ")[2].strip('".')
            raise UserError(
                f"{key}={text}: {reason}. Set it, or write ${{oc.env:NAME,DEFAULT}}."
            ) from None
        return "null" if value is None else spell(value)

    return _RESOLVER.sub(filled, text)


def escaped(text: str) -> str:
    """Add the backslashes that make `resolved` return `text` unchanged."""
    return _RESOLVER.sub(r"\1\\\2", text)
