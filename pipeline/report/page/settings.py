"""The page's list of settings: swept, changed and default keys, and custom functions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from mec_core.parameters import spell
from pipeline.archive.reader import Results
from pipeline.report.display import capitalised
from pipeline.report.page.markup import code, definitions, tag
from pipeline.settings.keys import KEYS, MODEL_KEYS, RUN_KEYS, is_model_key
from pipeline.settings.topics import by_topic

MOST_VALUES = 30  # of a swept key that are listed
_NO_EFFECT_ON_RESULTS = ("out", "executor", "address", "workers", "title", "figure", "overwrite")


class _Setting(NamedTuple):
    values: Sequence[str]  # as one would type them
    unit: str
    meaning: str
    default: str | None  # None if the key is not one of ours, such as a scheme's argument
    resolved: str = ""  # the value that `auto` stood for

    @property
    def is_swept(self) -> bool:
        return len(self.values) > 1

    @property
    def is_default(self) -> bool:
        return list(self.values) == [self.default]


def _from_labels(results: Results, key: str) -> _Setting:
    """A key as the results' coordinates give it, which follow a selection or a join."""
    axis, declared = results.axis(key), KEYS.get(key)
    values = list(dict.fromkeys(map(spell, axis.values)))
    if declared is None:
        return _Setting(values, axis.units, axis.long_name, None)
    default = declared.spell(declared.default)
    was_unset = key in results.configuration and results.configuration[key] is None
    if was_unset and len(values) == 1 and values != [default]:
        return _Setting([default], declared.unit, declared.meaning, default, values[0])
    return _Setting(values, declared.unit, declared.meaning, default)


def _settings(results: Results) -> dict[str, _Setting]:
    stored = results.configuration
    arguments = [name for name in sorted(results.names) if is_model_key(name)]
    keys = [*(axis.name for axis in results.keys), *results.followers(), *stored.get("sweep", ())]
    keys += [*MODEL_KEYS, *arguments]
    found = {key: _from_labels(results, key) for key in dict.fromkeys(keys) if key in results}
    for key, declared in RUN_KEYS.items():
        if key in stored and key not in (*_NO_EFFECT_ON_RESULTS, *found):
            value, default = declared.spell(stored[key]), declared.spell(declared.default)
            found[key] = _Setting([value], declared.unit, declared.meaning, default)
    return found


def _with_unit(text: str, unit: str) -> str:
    return text if unit in ("", "1") or text in ("auto", "none") else f"{text} {unit}"


def _row(key: str, setting: _Setting) -> list[Element | str]:
    values = list(setting.values)
    count = f" ({len(values):,} values)" if len(values) > MOST_VALUES else ""
    if count:
        values = [*values[:5], "...", values[-1]]
    text = _with_unit(", ".join(values), setting.unit) + count
    if setting.resolved:
        text += f" ({_with_unit(setting.resolved, setting.unit)})"
    meaning = f"{capitalised(setting.meaning)}."
    if setting.default is not None and not (setting.is_swept or setting.is_default):
        meaning += f" The default is {_with_unit(setting.default, setting.unit)}."
    return [code(key), text, meaning]


def _table(settings: dict[str, _Setting]) -> Element:
    rows = (_row(*each) for each in settings.items())
    return definitions(("Key", "Value", "Meaning"), rows, "values")


def describe_settings(results: Results) -> Iterator[Element]:
    """The contents of the section."""
    settings = _settings(results)
    if "sweep" not in results.configuration:
        yield tag("p", "These results have lost the run's record, so settings may be missing.")
    presets = results.configuration.get("presets", {})
    fixed = {kind: names for kind, names in presets.items() if names and kind not in settings}
    if named := [f"the {kind} {' + '.join(names)}" for kind, names in fixed.items()]:
        yield tag("p", f"The study starts from {' and '.join(named)}.")
    swept = {key: each for key, each in settings.items() if each.is_swept}
    defaults = {key: each for key, each in settings.items() if each.is_default}
    changed = {key: each for key, each in settings.items() if key not in swept | defaults}
    for heading, group in ("Swept", swept), ("Changed from the defaults", changed):
        if group:
            yield tag("h3", heading)
            yield _table(group)
    for name, record in results.configuration.get("schemes", {}).items():
        yield tag("h3", "The custom function ", code(name))
        yield tag("p", "It was given as ", code(str(record.get("target", name))), ".")
        yield tag("pre", str(record["source"]) or "Its source was not available.")
    for topic, keys in by_topic({key: KEYS[key] for key in defaults}).items():
        yield tag("h3", f"At their defaults: {topic.lower()}")
        yield _table({key: defaults[key] for key in keys})
