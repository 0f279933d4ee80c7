"""The text of --help and the tables of docs/keys.md, both made from the keys' declarations."""

import textwrap

from mec_core.parameters import Parameter, spell
from pipeline.keys import MODEL_KEYS, RUN_KEYS

_INTRODUCTION = """\
usage: python -m pipeline [-m] [--config-dir DIR] [+GROUP=NAME ...] [KEY=VALUE ...]

Solve one setting, or a sweep, into results.nc, summary.csv and figures/.

  python -m pipeline -m T_d=20,40 K=4,10          a sweep
  python -m pipeline -m 'u=range(10,101,10)'      10 to 100 kbit
  python -m pipeline e=0.5J 'u=[10,40,70,100]'    other units; a task for each user
  python -m pipeline +scenario=indoor             a physical setting
  python -m pipeline +experiment=tradeoff         a sweep described in a file
  python -m pipeline.plot RESULTS.nc              the figures again
  python -m pipeline.paper                        the paper's figures and claims

  -m, --multirun    allow sweeps
  --config-dir DIR  also look in DIR/experiment/ and DIR/scenario/
  --cfg job         print the settings as an experiment file, and solve nothing
  -h, --help        show this text"""


def _default(key: str, parameter: Parameter) -> str:
    return "none" if parameter.default is None and key in RUN_KEYS else spell(parameter.default)


def _meaning(parameter: Parameter) -> str:
    text = parameter.meaning
    if parameter.choices:
        text += ": " + ", ".join(parameter.choices)
    if parameter.listed and parameter.kind is float:
        text += "; one value, or a list of K"
    return text


def help_text(presets: dict[str, list[str]]) -> str:
    lines = [_INTRODUCTION]
    for heading, keys in ("The model; any key can be swept", MODEL_KEYS), ("The run", RUN_KEYS):
        lines += ["", f"{heading}:", f"  {'KEY':<19}{'DEFAULT':<11}{'UNIT':<10}MEANING"]
        for key, parameter in keys.items():
            start = f"  {key:<19}{_default(key, parameter):<11}{parameter.unit or '-':<10}"
            lines.append(_wrapped(start, _meaning(parameter)))
    lines.append("")
    lines += [_wrapped(f"+{group}=  ", ", ".join(names)) for group, names in presets.items()]
    return "\n".join(lines)


def _wrapped(start: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * len(start))


def markdown_table(keys: dict[str, Parameter]) -> str:
    rows = ["| Key | Default | Unit | Range | Meaning |", "|---|---|---|---|---|"]
    for key, p in keys.items():
        ends = [f"{end:,}" if p.kind is int else f"{end:g}" for end in (p.low, p.high)]
        form = "between {} and {}" if p.exclusive else "{} to {}"
        limits = form.format(*ends) if p.kind in (int, float) else ""
        unit = p.unit.replace("*", " ")
        rows.append(f"| `{key}` | {_default(key, p)} | {unit} | {limits} | {_meaning(p)} |")
    return "\n".join(rows)
