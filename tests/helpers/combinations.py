"""The table of docs/combinations.md, made by giving pairs of options to the command's checks."""

import contextlib
import itertools
import re
import tempfile
import textwrap
from collections import defaultdict
from pathlib import Path

import numpy as np

from pipeline.errors import UserError
from pipeline.settings.study import read_study

# Each option, with the settings without which it is refused or does nothing.
OPTIONS = {
    "objective=net_energy": "",
    "objective=self_powered": "",
    "objective=throughput": "",
    "constraints=mine.py:custom": "objective=net_energy solver=cvxpy",
    "policy=lyapunov": "objective=throughput battery=1",
    "queue=500": "objective=throughput",
    "bound=true": "objective=throughput",
    "offloading=binary": "",
    "offloading=fixed_power": "",
    "offloading=mine.py:custom": "",
    "charging=max_min": "",
    "charging=isotropic": "",
    "charging=mine.py:custom": "",
    "energy_slack=0.1": "",
    "power_limits=enforce": "",
    "solver=cvxpy": "",
    "solver=paper": "",
    "solver=slsqp": "interference=network",
    "interference=own_cell": "",
    "interference=network": "",
    "access=tdma": "",
    "processing=zf": "",
    "csi=estimated": "",
    "rician_factor=7": "",
    "channel=file": "",
    "layout=fixed": "",
    "harvester=logistic": "",
    "sensitivity=-12": "",
    "p_send=10": "",
    "battery=1": "",
    "blocks=10": "",
    "schedule=charging": "",
}
_CHANNEL_FILE = ["channel.path=h.npy", "channel.axes=[user,antenna]"]


@contextlib.contextmanager
def _among_example_files():
    """Work in a folder with the files that the options name, and a base file that sets nothing."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("config.yaml").touch()
        Path("mine.py").write_text("def custom(problem): ...\n")
        np.save("h.npy", np.full((8, 16), 1e-3j))
        yield


def _key(setting):
    return setting.partition("=")[0]


def command(*options):
    """The words that try these options. A later setting of a key replaces an earlier one."""
    settings = [*(need for option in options for need in OPTIONS[option].split()), *options]
    words = list({_key(setting): setting for setting in settings}.values())
    return words + _CHANNEL_FILE * ("channel=file" in words)


def _refusal(words):
    try:
        read_study(["--config-path", ".", *words])
    except UserError as error:
        return str(error)
    return None


def refusals():
    """The message for each pair that is refused, whichever option gets the settings it needs."""
    found = {}
    with _among_example_files():
        for option in OPTIONS:
            message = _refusal(command(option))
            assert not message, f"{option} is refused by itself, so add what it needs: {message}"
        for pair in itertools.combinations(OPTIONS, 2):
            if _key(pair[0]) == _key(pair[1]) or not (message := _refusal(command(*pair))):
                continue
            reverse = command(*reversed(pair))
            if set(reverse) == set(command(*pair)) or _refusal(reverse):
                found[pair] = message
    return found


def _gist(pair, message):
    """The message without the objective's name, which is all that many of them differ in."""
    objective = [word for word in command(*pair) if _key(word) == "objective"]
    return message.replace(objective[0], "objective") if objective else message


def _code(settings):
    return " ".join(f"`{setting}`" for setting in settings.split())


def _listed(excluded):
    """Write {option: number of its reason}, less the options that need one of the others."""
    shown = [option for option in excluded if not excluded.keys() & OPTIONS[option].split()]
    entries = []
    for (_, number), group in itertools.groupby(shown, lambda o: (_key(o), excluded[o])):
        first, *others = group
        values = [first, *(other.partition("=")[2] for other in others)]
        entries.append(" or ".join(map(_code, values)) + f"\N{NO-BREAK SPACE}({number})")
    return "; ".join(entries)


def _reason(number, message):
    marked = re.sub(r"[\w.*]+=[\w.:-]*\w", r"`\g<0>`", message)
    lead = f"{number}. "
    return textwrap.fill(marked, 100, initial_indent=lead, subsequent_indent=" " * len(lead)) + "\n"


def rows_and_reasons():
    """The table's rows, each (option, what it excludes), and the numbered list."""
    reasons, excluded = {}, defaultdict(dict)
    for (one, other), message in refusals().items():
        number, _ = reasons.setdefault(_gist((one, other), message), (len(reasons) + 1, message))
        excluded[one][other] = excluded[other][one] = number
    rows = [
        [
            _code(option) + f", tried with {_code(needs)}" * bool(needs),
            _listed(excluded[option]) or "none of these",
        ]
        for option, needs in OPTIONS.items()
    ]
    return rows, "".join(_reason(*reason) for reason in reasons.values())
