"""The texts of --help, made from the keys' declarations and the comments in the presets' files."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from itertools import dropwhile, takewhile
from pathlib import Path

from mec_core.parameters import FUNCTION, Parameter
from mec_core.scenario import TABLES
from pipeline.errors import UserError, suggestion
from pipeline.invocation import command_name
from pipeline.settings.explanations import CHOICES, EXPLANATIONS, PAGES
from pipeline.settings.files.yaml_file import read_text
from pipeline.settings.keys import KEYS, MODEL_KEYS, ZIP, argument_of, field_of
from pipeline.settings.topics import TOPICS, by_topic

WIDTH = 80

_OVERVIEW = """\
usage: {run} [-m] [+scenario=NAME] [+experiment=NAME] KEY=VALUE ...

Simulate edge computing with wireless charging. In each cell, an access point
(AP) computes parts of its users' tasks, and then charges them by radio. A run
prints the means over random networks, and writes results.nc, summary.csv,
figures/ and report.html into a new folder under outputs/.

  {run} -m T_d=20,40 K=4,10
      Sweep (-m) over deadlines of 20 and 40 ms, with 4 and 10 users in a cell.
  {run} +scenario=indoor
      Use a realistic room. The defaults, from the paper, are not physical.
  {run} +experiment=tradeoff
      Run a study that a file describes.
  {plot} FOLDER y=latency x=T_d
      Draw another figure from a finished run. It has its own --help.
  {paper}
      Draw the paper's figures, and test its claims. It has its own --help.

--help NAME explains a key, a preset or a result, as in --help T_d.

--help TOPIC lists the keys for:
{topics}
  keys         all of these

Other topics:
  sweeps       how to write values, units, sweeps and your own functions
  scenarios    the ready-made settings, with a line on each
  experiments  the ready-made studies, with a line on each
  options      --config-dir, --cfg, --version and the other flags"""

_SWEEPS = """\
Values, sweeps and your own functions:

  T_d=40                       a value in the key's unit, here ms
  e=0.5J                       a value in another unit
  'u=[10,40,70,100]'           a value for each of the K users
  -m T_d=20,40 K=4,10          a sweep of every combination: four grid points
  -m 'u=range(10,101,10)'      10, 20, ..., 100
  -m 'N=geomspace(16,256,5)'   as in NumPy; so are linspace and logspace
  -m K=2,4 N=8,16 'zip=[K,N]'  values in pairs: two grid points, not four
  -m +scenario=indoor,office   a sweep of scenarios
  +scenario=indoor '~P'        that scenario, but with P at its default
  charging=mine.py:beams       your function, scored against the optimum
  charging.width=2             a keyword argument of that function

The quotes stop the shell from interpreting brackets. Manual: docs/keys.md"""

_OPTIONS = """\
Options:

  -m, --multirun      allow sweeps
  --config-dir DIR    also look for files in DIR/experiment/ and DIR/scenario/
  --config-path DIR   start from DIR/config.yaml; each output folder has one
  --config-name NAME  start from NAME.yaml
  --cfg job           print the settings as an experiment file; solve nothing
  --version           print the version
  -h, --help [WORD]   explain a topic, key, scenario, experiment or result

Manual: docs/keys.md"""

_ABOUT_KEYS = "An AP is an access point. --help KEY explains one key and its choices."
_ABOUT_PRESETS = (
    "--help NAME says more about one. --config-dir DIR adds your own files, each described by the "
    "first sentence of its opening comment. Manual: docs/keys.md"
)


def default_text(key: str) -> str:
    """Write a key's default as one would type it."""
    return KEYS[key].spell(KEYS[key].default)


def meaning_text(parameter: Parameter) -> str:
    """Describe a key in one line, with its choices."""
    text = parameter.meaning
    if parameter.choices:
        text += ": " + ", ".join(parameter.choices)
    if parameter.listed and parameter.kind is float:
        text += "; one value, or one for each user"
    return text


def _wrapped(start: str, text: str) -> str:
    """Write `text` after `start`, and indent its further lines as far. Paths stay whole."""
    indent = " " * len(start)
    return textwrap.fill(
        text, WIDTH, initial_indent=start, subsequent_indent=indent,
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip


def _listing(entries: Mapping[str, str]) -> str:
    """Write names and their descriptions in two columns."""
    width = min(max(map(len, entries), default=0), WIDTH // 2)
    return "\n".join(_wrapped(f"  {name:<{width}}  ", text) for name, text in entries.items())


def overview() -> str:
    """Write the text of a bare --help, which must fit two screens of 24 lines."""
    return _OVERVIEW.format(
        run=command_name(),
        plot=command_name("plot"),
        paper=command_name("paper"),
        topics="\n".join(f"  {name:<13}{topic.about}" for name, topic in TOPICS.items()),
    )


def _key_table(keys: Iterable[str]) -> str:
    lines = [f"  {'KEY':<19}{'DEFAULT':<11}{'UNIT':<10}MEANING"]
    for heading, its_keys in by_topic({key: KEYS[key] for key in keys}).items():
        lines += ["", f"{heading}:"]
        for key, parameter in its_keys.items():
            start = f"  {key:<19}{default_text(key):<11}{parameter.unit or '-':<10}"
            lines.append(_wrapped(start, meaning_text(parameter)))
    return "\n".join([*lines, "", _ABOUT_KEYS])


def page_of(key: str) -> str:
    """Return the page of the manual that explains a key, such as docs/model.md."""
    pages = (topic.page for topic in TOPICS.values() if key in topic.keys.split())
    return f"docs/{PAGES.get(key) or next(pages, 'keys')}.md"


def _allowed(key: str) -> str:
    parameter = KEYS[key]
    text = parameter.allowed.replace("a custom function", "your own FILE.py:FUNCTION")
    if parameter.listed:
        each = " with one for each user" * (parameter.kind is float)
        text += f"; or a list [A,B,...]{each}"
    if parameter.default is None and not text.endswith("none"):
        text += f"; or {parameter.unset}"
    return text


def _key_help(key: str) -> str:
    parameter = KEYS[key]
    facts = {"Default": default_text(key)}
    if parameter.unit:
        facts["Unit"] = parameter.unit
    facts["Allowed"] = _allowed(key)
    if parameter.needs:
        other, *values = parameter.needs
        named = ("your own function" if value == FUNCTION else value for value in values)
        facts["Acts with"] = f"{other}={' or '.join(named)}"
    facts["Sweep"] = f"-m {key}=A,B" if key in MODEL_KEYS else "no; it has one value for a run"
    facts["Manual"] = page_of(key)
    choices = {name: CHOICES.get(key, {}).get(name, "") for name in parameter.choices}
    parts = [
        _wrapped(f"{key}: ", parameter.meaning),
        _wrapped("", EXPLANATIONS.get(key, "")),
        _listing({name: text for name, text in choices.items() if text}),
        _listing({f"{name}:": text for name, text in facts.items()}),
    ]
    return "\n\n".join(filter(None, parts))


def _opening_comment(path: Path) -> str:
    """Return the comment with which a preset's file starts, without Hydra's `# @package` line."""
    try:
        lines = [line.strip() for line in read_text(path).splitlines()]
    except UserError:
        return "This file cannot be read."
    lines = [line for line in lines if line not in ("", "---") and "@package" not in line]
    comment = takewhile(lambda line: line.startswith("#"), lines)
    text = " ".join(line.lstrip("# ") for line in comment)
    return "".join(filter(str.isprintable, text)).strip() or "Its file has no opening comment."


def _group_help(group: str, files: Mapping[str, Path]) -> str:
    sentences = {
        name: re.split(r"(?<=[.?!]) +(?=[^a-z])", _opening_comment(files[name]))[0]
        for name in sorted(files)
    }
    return f"+{group}=NAME, where NAME is one of:\n{_listing(sentences)}"


def _preset_values(path: Path) -> str:
    """Return what follows the opening comment of a preset's file, wrapped to fit the screen."""
    try:
        lines = read_text(path).splitlines()
    except UserError:
        return ""
    body = dropwhile(lambda line: line.strip() in ("", "---") or line.startswith("#"), lines)
    text = "\n".join("".join(filter(str.isprintable, line)) for line in body)
    text = re.sub(r"(?m)(^#.*\n)+", lambda comment: comment[0].replace("\n#", ""), text)
    wrapped = []
    for line in text.splitlines():
        setting, mark, reason = line.partition("# ")
        has_room = mark and len(setting) < WIDTH // 2
        wrapped.append(_wrapped(f"  {setting}# ", reason) if has_room else _wrapped("  ", line))
    if re.search(r"(?m)^defaults:", text):
        wrapped += [
            "",
            "It also has the values of the presets under `defaults`, unless it sets others.",
        ]
    return "\n".join(wrapped)


def _preset_help(group: str, name: str, path: Path) -> str:
    parts = f"+{group}={name}", _wrapped("", _opening_comment(path)), _preset_values(path)
    return "\n\n".join([*filter(None, parts), f"Its settings: {path}"])


def _about_keys(word: str) -> list[str]:
    """Explain `word` as a key, a topic of keys, or something else that is typed like a key."""
    found = [_key_help(key) for key in KEYS if word in (key, field_of(key))]
    if word in TOPICS:
        topic = TOPICS[word]
        found.append(f"{_key_table(topic.keys.split())}\nManual: docs/{topic.page}.md")
    if word in TABLES:
        row, (key, value) = (TABLES[word].metadata[name] for name in ("row", "needs"))
        text = f"a table for {key}={value}, written as [[A,B],[C,D]], whose rows are {row}."
        found.append(_wrapped(f"{word}: ", f"{text} Manual: docs/site.md"))
    if argument := argument_of(word):
        text = f"the keyword argument {argument[1]} of your own function in {argument[0]}."
        found.append(_wrapped(f"{word}: ", f"{text} Manual: docs/schemes.md"))
    return found


def help_on(
    word: str,
    presets: Mapping[str, Mapping[str, Path]],
    variables: Mapping[str, str] | None = None,
) -> str:
    """Write `--help WORD`. `presets` holds the presets' files, by group and then by name.

    A word can name several things, as `layout` names a key and an experiment. All are explained.
    `variables` describes the results, by name.
    """
    fixed = {"sweeps": _SWEEPS, ZIP: _SWEEPS, "options": _OPTIONS, "topics": overview()}
    fixed["keys"] = _key_table(KEYS)
    fixed["all"] = help_text({group: sorted(files) for group, files in presets.items()})
    found = [fixed[word]] if word in fixed else _about_keys(word)
    if groups := [group for group in presets if word in (group, f"{group}s", "presets")]:
        found += [_group_help(group, presets[group]) for group in groups]
        found.append(_wrapped("", _ABOUT_PRESETS))
    found += [_preset_help(g, word, files[word]) for g, files in presets.items() if word in files]
    # A choice, such as tdma, is explained under its key.
    found = found or [_key_help(key) for key in KEYS if word in KEYS[key].choices]
    variables = variables or {}
    if word in variables:
        found.append(_wrapped(f"{word}: ", variables[word]))
    if not found:
        names = [name for group, files in presets.items() for name in (f"{group}s", *files)]
        hint = suggestion(word, [*names, *fixed, *TOPICS, *TABLES, *variables, *KEYS])
        raise UserError(
            f"--help {word}: there is no such topic or key.{hint} "
            "--help names the topics, --help keys lists the keys, and docs/glossary.md defines "
            "every term and symbol."
        )
    return "\n\n".join(found)


def help_text(presets: dict[str, list[str]]) -> str:
    """Write `--help all`. `presets` holds the names of the presets in each group."""
    names = _listing({f"+{group}=": ", ".join(names) for group, names in presets.items()})
    return "\n\n".join([overview(), _SWEEPS, _OPTIONS, _key_table(KEYS), names])
