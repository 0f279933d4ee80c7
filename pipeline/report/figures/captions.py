"""The text around a figure's panels: the legend and the title above, and the small print below."""

import math
import textwrap
from collections.abc import Iterable, Sequence

from matplotlib import font_manager, ft2font
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from pipeline.report.figures.doubt import MARKS
from pipeline.report.figures.left_out_labels import LEFT_OUT, LEFT_OUT_NOTE
from pipeline.report.figures.style import FONTS, literal

SIZE = 7.0  # of the small print, in points
LETTERS_IN_INCH = 22  # of the small print


def add_legend(figure: Figure, entries: Iterable[Artist]) -> None:
    """Put one legend above all the panels, with each label once."""
    by_label = {str(entry.get_label()): entry for entry in entries}
    if not by_label:
        return
    longest = max(len(label.replace("$", "")) for label in by_label)
    # About 21 letters fit in an inch, and an entry's line and spacing are as wide as 12.
    most_columns = max(1, int(21 * figure.get_figwidth()) // (longest + 12))
    rows = math.ceil(len(by_label) / most_columns)
    figure.set_figheight(figure.get_figheight() + 0.17 * rows)
    columns = math.ceil(len(by_label) / rows)
    figure.legend(handles=list(by_label.values()), loc="outside upper center", ncols=columns)


def add_title(figure: Figure, title: str) -> None:
    """Put the user's title above everything else."""
    width, height = figure.get_size_inches()
    text = literal(title, int(14 * width), 3)
    figure.set_size_inches(width, height + 0.08 + 0.18 * (text.count("\n") + 1))
    # The layout would put a figure's title and its legend in the same place.
    if figure.legends:
        figure.legends[0].set_title(text)
        figure.legends[0].get_title().set(multialignment="center", fontsize=10)
    else:
        figure.suptitle(text, fontsize=10)


def add_footer(figure: Figure, sentences: Iterable[str]) -> None:
    """Add a paragraph to the small print."""
    width, height = figure.get_size_inches()
    paragraphs = (
        figure.get_supxlabel().replace("\n", " "),
        " ".join(filter(None, sentences)),
    )
    lines = [line for text in paragraphs for line in _wrapped(text, int(LETTERS_IN_INCH * width))]
    if lines:
        added = len(lines) - len(figure.get_supxlabel().splitlines())
        figure.set_size_inches(width, height + max(0, added) * 1.25 * SIZE / 72)
        figure.supxlabel("\n".join(lines), fontsize=SIZE, color="0.3")


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


def _lacking(letters: set[str], path: str) -> set[str]:
    font = ft2font.FT2Font(path)
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def _fit_fonts(figure: Figure) -> set[str]:
    """Add installed fonts for the letters that FONTS lack. Returns the letters that none has."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    lacking = {letter for text in texts for letter in text.get_text() if not letter.isspace()}
    for name in FONTS:
        lacking = _lacking(lacking, font_manager.findfont(name))
    added: list[str] = []
    for entry in font_manager.fontManager.ttflist if lacking else ():
        # The font "Last Resort" claims every letter, but draws only boxes.
        if lacking and entry.style == "normal" and "Last Resort" not in entry.name:
            try:
                left = _lacking(lacking, entry.fname)
            except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
                continue
            if left < lacking:
                lacking, added = left, [*added, entry.name]
    for text in texts if added else ():
        text.set_fontfamily([*FONTS, *added])
    return lacking


def explain_marks(panels: Sequence[Axes]) -> list[str]:
    """A sentence for each kind of mark that the panels have."""
    used = {artist.get_gid() for panel in panels for artist in panel.get_children()}
    sentences = [f"{meaning}." for mark, meaning in MARKS.items() if mark in used]
    if any(text.get_gid() == LEFT_OUT for panel in panels for text in panel.texts):
        sentences.append(LEFT_OUT_NOTE)
    return sentences


def finish(figure: Figure, title: str, sentences: Iterable[str]) -> list[str]:
    """Add the title and the small print. Returns notes for the user."""
    if title:
        add_title(figure, title)
    add_footer(figure, [*sentences, *explain_marks(figure.axes)])
    if lacking := "".join(sorted(_fit_fonts(figure))):
        return [
            f"no font that matplotlib knows has the letters {lacking}, so figures show boxes for "
            "them. Install one, such as Noto Sans, and delete matplotlib's fontlist cache."
        ]
    return []
