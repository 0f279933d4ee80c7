"""The words of a LaTeX table: its headings, and the names of keys and values."""

import re
import textwrap
from collections.abc import Mapping

from mec_core.parameters import spell
from pipeline.archive.samples import Axis, Value
from pipeline.report.display import capitalised, printable
from pipeline.report.figures import style, words
from pipeline.report.latex_formula import compilable
from pipeline.report.latex_text import escaped, math
from pipeline.settings.keys import argument_of

_HEADING_LETTERS = 16
_UNBREAKABLE = str.maketrans(" -", "\0\1")  # `printable` leaves neither of these in a text
_BREAKABLE = str.maketrans("\0\1", " -")


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _HEADING_LETTERS, break_long_words=False) or [""]


class Words:
    """The names of keys, values and variables in LaTeX. A user's `labels` come before `optima`."""

    def __init__(self, labels: Mapping[str, str], optima: Mapping[str, str]) -> None:
        self._labels, self._optima = labels, optima
        self.notes: list[str] = []  # about the formulas that had to stay text

    def with_formulas(self, text: str) -> str:
        """Escape a label or a caption, except for what a figure would draw as a formula."""
        written = ""
        for part, is_formula in style.split_formulas(printable(text)):
            formula = compilable(part) if is_formula else None
            if is_formula and not formula:
                self.notes.append(
                    f"{part} is printed as text, because LaTeX may not compile it without further "
                    r"packages. Use the usual symbols, and commands such as \mathrm."
                )
            written += formula or escaped(part)
        return written

    def heading(self, name: str, meaning: str) -> list[str]:
        """The lines of a variable's heading. No line ends within a formula."""
        if name not in self._labels:
            return [escaped(line) for line in _wrapped(printable(meaning))]
        parts = style.split_formulas(printable(self._labels[name]))
        text = "".join(part.translate(_UNBREAKABLE) if whole else part for part, whole in parts)
        return [self.with_formulas(line.translate(_BREAKABLE)) for line in _wrapped(text)]

    def key(self, axis: Axis) -> str:
        if axis.name in self._labels:
            return self.with_formulas(self._labels[axis.name])
        if re.fullmatch(r"[A-Za-z](_[a-z])?", axis.name):
            return f"${axis.name}$"
        if argument := argument_of(axis.name):
            name = argument[1]
            return escaped(capitalised(name) if re.fullmatch("[a-z]{2,}", name) else name)
        return escaped(axis.name if re.search("[_.]", axis.name) else capitalised(axis.name))

    def value(self, axis: Axis, value: Value) -> str:
        text = spell(value)
        if given := self._labels.get(f"{axis.name}={text}") or self._labels.get(text):
            return self.with_formulas(given)
        if not isinstance(value, str):
            return math(text)
        if not words.in_words(axis.name, value):
            return escaped(value)
        return self.with_formulas(words.value_name(axis, value, self._optima))

    def setting(self, axis: Axis, value: Value) -> str:
        """Write a built-in choice in words, and any other value with its key and unit."""
        if words.in_words(axis.name, value) or f"{axis.name}={spell(value)}" in self._labels:
            return self.value(axis, value)
        units = "" if axis.units == "1" or isinstance(value, str) else f"~{escaped(axis.units)}"
        return f"{self.key(axis)} = {self.value(axis, value)}{units}"
