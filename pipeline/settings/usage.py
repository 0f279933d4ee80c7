"""The text of --help, made from the keys' declarations."""

import textwrap

from mec_core.parameters import Parameter
from pipeline.settings.keys import KEYS, MODEL_KEYS, RUN_KEYS
from pipeline.settings.topics import by_topic

_INTRODUCTION = """\
usage: python -m pipeline [-m] [--config-dir DIR] [+GROUP=NAME ...] [KEY=VALUE ...]

Solve one setting, or a sweep, into results.nc, summary.csv and figures/.

  python -m pipeline -m T_d=20,40 K=4,10          a sweep
  python -m pipeline -m 'u=range(10,101,10)'      10 to 100 kbit
  python -m pipeline -m 'N=geomspace(16,256,5)'   also linspace and logspace, as in NumPy
  python -m pipeline -m K=2,4 N=8,16 'zip=[K,N]'  two points, not four
  python -m pipeline e=0.5J 'u=[10,40,70,100]'    other units; a task for each user
  python -m pipeline +scenario=indoor             a physical setting; -m +scenario=A,B compares two
  python -m pipeline +scenario=indoor '~P'        the same, with P at its default
  python -m pipeline +experiment=tradeoff         a sweep described in a file
  python -m pipeline charging=mine.py:beams       your own scheme, scored against the optimum
  python -m pipeline ... charging.width=2         a keyword argument of that function
  python -m pipeline.plot FOLDER y=latency x=T_d  any figure of a finished run
  python -m pipeline.paper                        the paper's figures and claims

  -m, --multirun      allow sweeps
  --config-dir DIR    also look in DIR/experiment/ and DIR/scenario/
  --config-path DIR   start from DIR/config.yaml, not conf/config.yaml; an output folder has one
  --config-name NAME  start from NAME.yaml
  --cfg job           print the settings as an experiment file, and solve nothing
  -h, --help          show this text"""


def default_text(key: str) -> str:
    """Write a key's default as one would type it."""
    return KEYS[key].spell(KEYS[key].default)


def meaning_text(parameter: Parameter) -> str:
    """Describe a key in one line, with its choices."""
    text = parameter.meaning
    if parameter.choices:
        text += ": " + ", ".join(parameter.choices)
    if parameter.listed and parameter.kind is float:
        text += "; one value, or a list of K"
    return text


def help_text(presets: dict[str, list[str]]) -> str:
    """Write the whole of --help. `presets` holds the names of the presets in each group."""
    lines = [_INTRODUCTION]
    for heading, keys in ("THE MODEL: any key can be swept", MODEL_KEYS), ("THE RUN", RUN_KEYS):
        lines += ["", heading, f"  {'KEY':<19}{'DEFAULT':<11}{'UNIT':<10}MEANING"]
        for topic, its_keys in by_topic(keys).items():
            lines += ["", f"{topic}:"]
            for key, parameter in its_keys.items():
                start = f"  {key:<19}{default_text(key):<11}{parameter.unit or '-':<10}"
                lines.append(_wrapped(start, meaning_text(parameter)))
    lines.append("")
    lines += [_wrapped(f"+{group}=  ", ", ".join(names)) for group, names in presets.items()]
    return "\n".join(lines)


def _wrapped(start: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * len(start))
