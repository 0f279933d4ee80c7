"""`python -m pipeline.plot`: draw figures and print tables from archives, without solving."""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pipeline.errors import UserError, run_command
from pipeline.invocation import command_name
from pipeline.report.figures.description import FIGURE_OPTIONS, OPTIONS, Plot

USAGE = f"{command_name('plot')} RESULTS.nc ... [y=VARIABLE ...] [out=FOLDER]"
HELP = f"""usage: {USAGE}

With y, draw one figure as PDF and PNG, with its numbers as CSV and as a .dat
table for pgfplots. Without y, print an archive's table of means, and write
summary.csv and figures/ again. Nothing is solved.

  RESULTS.nc   an archive, or the folder that holds it; several are overlaid
  y=VARIABLE   a result, named as in summary.csv, or several, as in y=T_1,T_3;
               each unit gets a panel
  x=KEY        along the x axis; x=users is the number of users in the network
  hue=KEY      a colour for each value; in a heatmap, a row
  dash=KEY     a dash pattern for each value
  col=KEY      a panel for each value
  kind=line|cdf|heatmap|histogram|frontier|map
               a frontier takes x=VARIABLE and along=KEY; a map needs no y
  log=x|y|xy|auto|logit
  stat=mean|median|p95
  per=network|user     turn a cell's mean into the network's, or one user's
  reference=VARIABLE   a dotted line to compare with; in a cdf, reference=mean
  warm_up=N    means over the run from block N on
  baseline=VALUE       the ratio to this scheme or value, as in baseline=binary
                       or baseline=K=4
  compare=ratio|difference
  unit=UNIT    such as uJ, dBm or %
  labels.NAME=TEXT     your words for a value, a key or a variable, as in
                       labels.binary=Binary
  width=1|2    in IEEE columns
  marks=false  no title, small print or marks on doubtful points; what they
               would say is printed
  KEY=VALUE    only these values, as in T_d=20,0.04s; other swept keys get
               dashes or panels
  out=FOLDER   where to write (default: beside the archive, or in NAME/ for a
               NAME.nc that lies beside a results.nc)

Manual: docs/figures.md"""
_LONGEST_NAME = 120


def _read(arguments: list[str]) -> tuple[list[Path], dict[str, str]]:
    """Split the arguments into archives and options. A folder may have `=` in its name."""
    paths, options = [], {}
    for word in arguments:
        match = re.fullmatch(r"([A-Za-z][\w.]*)=(.*)", word, re.DOTALL)
        if not match or (
            match[1] not in (*OPTIONS, *FIGURE_OPTIONS, "out") and os.path.exists(word)
        ):
            paths.append(Path(word).expanduser())
        elif match[1] in options or not match[2]:
            raise UserError(f"{word}: give {match[1]} once, with a value, as in: {USAGE}")
        else:
            options[match[1]] = match[2]
    draws = "y" in options or options.get("kind") == "map"
    if not paths or (len(paths) > 1 and not draws):
        raise UserError(f"Give one archive, or several with y=VARIABLE, as in: {USAGE}")
    if not draws and (others := [key for key in options if key != "out"]):
        raise UserError(f"{others[0]}={options[others[0]]} needs y=VARIABLE, as in: {USAGE}")
    return paths, options


def _archive(path: Path) -> tuple[Path, Path]:
    """The archive that `path` names, and the folder for what is made from it."""
    from pipeline.archive.disk.folder import ARCHIVE, JOURNAL

    archive = path / ARCHIVE if path.is_dir() else path
    if not archive.exists() and archive.with_name(JOURNAL).exists():
        raise UserError(
            f"The run in {archive.parent} has not finished. To go on with it, give its command "
            f"again, with out={archive.parent}."
        )
    # A subset saved beside a run's archive must not replace that run's figures.
    beside = archive.with_name(ARCHIVE)
    is_subset = archive != beside and beside.exists()
    return archive, archive.with_suffix("") if is_subset else archive.parent


def _names(archives: list[Path]) -> list[str]:
    """Names that tell the archives apart: those of the files or folders, or else the paths."""
    whole = [path.resolve() for path in archives]
    if len(set(whole)) < len(whole):
        raise UserError("An archive is given twice. Name each once.")
    names = [path.parent.name if path.stem == "results" else path.stem for path in whole]
    return names if len(set(names)) == len(names) else list(map(str, archives))


def _draw(archives: list[Path], options: dict[str, str], folder: Path) -> None:
    from pipeline.archive.opening import open_results
    from pipeline.report.display import printable
    from pipeline.report.figures import chosen, files, pgfplots, style
    from pipeline.report.table import write_csv

    choices: dict[str, Any] = {key: options[key] for key in OPTIONS if key in options}
    y = choices.pop("y", "layout")
    plot = Plot(y.split(","), **choices)
    selection = {key: value for key, value in options.items() if key not in OPTIONS}
    of_figure: dict[str, Any] = {k: selection.pop(k) for k in FIGURE_OPTIONS if k in selection}
    if labelled := [key for key in selection if key.startswith("labels.")]:
        of_figure.setdefault("labels", {k.partition(".")[2]: selection.pop(k) for k in labelled})
    names = _names(archives)
    with ExitStack() as stack:
        opened = [stack.enter_context(open_results(path)) for path in archives]
        named = dict(zip(names, opened, strict=True))
        drawing = chosen.drawing_of(named, plot, selection, **of_figure)
    with style.journal_style():
        png, pdf = files.render(drawing.figure)
    # The files are named after the options, so that another figure does not replace them.
    parts = [
        y,
        *(f"{k}-{v}" for k, v in options.items() if k != "y" and not k.startswith("labels.")),
        *names[1:],
    ]
    name = re.sub(r"[^\w.-]+", "-", "_".join(parts), flags=re.ASCII)[:_LONGEST_NAME]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.png").write_bytes(png)
        (folder / f"{name}.pdf").write_bytes(pdf)
        write_csv(drawing.numbers, folder / f"{name}.csv")
        (folder / f"{name}.dat").write_text(pgfplots.table(drawing.curves), encoding="ascii")
    except OSError as error:
        raise UserError(
            f"Cannot write {error.filename or folder}: {error.strerror}. Give another out=FOLDER."
        ) from error
    print(printable(f"Figure   {folder / name}.png, .pdf, .csv and .dat (for pgfplots)"))
    chosen.print_notes([*drawing.unmarked, *drawing.notes])


def main(arguments: list[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(HELP)
        return
    paths, options = _read(arguments)
    out = Path(options.pop("out")).expanduser() if "out" in options else None
    archives, folders = zip(*map(_archive, paths), strict=True)
    if options:
        _draw(list(archives), options, out or folders[0] / "figures")
        return

    # These are imported late, so that --help and a mistyped command answer at once.
    from rich.console import Console

    from pipeline.report.summary import report

    report(archives[0], Console(), out or folders[0])


if __name__ == "__main__":
    run_command(main)
