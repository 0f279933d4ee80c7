"""The Python interface: the functions that `import pipeline` offers."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from rich.console import Console

from mec_core import Scenario
from pipeline.archive.disk.folder import ARCHIVE
from pipeline.archive.opening import open_results, results_in
from pipeline.archive.reader import Results
from pipeline.archive.samples import NotInArchive
from pipeline.campaign.run import solve_study
from pipeline.errors import UserError
from pipeline.execution.reuse import reusable_executor
from pipeline.settings.keywords import study_of
from pipeline.settings.study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Archive = xr.Dataset | xr.DataArray | str | os.PathLike

MOST_BYTES_LOADED = 2**30  # `sweep` leaves a larger archive on disk, to be read as it is used


def sweep(**keys: Any) -> xr.Dataset:
    """Solve a study as `python -m pipeline` does, and return its archive.

    keys: the command's keys in the command's units, or text with a unit, such as `"0.04s"`. A dot
        becomes two underscores, as in `channel__path`. A list, range, generator, array, DataArray
        or Series is a sweep. A tuple, or a DataArray along `user`, is one value for each user. A
        DataArray's `units` are converted. `experiment` and `config_dir` choose presets.
    scenario: the name of a preset, a list of names to sweep, or a `mec_core.Scenario`. A Scenario
        is solved with exactly its values, functions and tables, except for the keys given beside
        it and those that an experiment sets.
    offloading: a name, or your function of an `OffloadingProblem` with arrays (cells, K) in SI
        units. It returns the bits `s`, which get the best times for them, or `(s, t_u, t_d)`.
    charging: a name, or your function of a `ChargingProblem`, whose `h` is (cells, K, N). It
        returns beams (cells, N) or (cells, N, beams), which are scaled to the most that is allowed.

    The dimensions are the swept keys, `realization`, `cell` and `user`, and each variable has
    `units`. The archive and summary.csv are written to `out`. An archive over 1 GB is read only as
    it is used. Ray keeps running for the next call. Bad input, or an exception in a scheme, raises
    `UserError`. It also works inside a function decorated with `@hydra.main`.

    >>> results = pipeline.sweep(T_d=["20ms", "0.04s"], u=(30, 50, 70, 90), realizations=10)
    2 grid points x 10 realizations, ...
    >>> results.received.dims, results.received.units
    (('T_d', 'realization', 'cell', 'user'), 'mJ')
    >>> import mec_core
    >>> two_watts = mec_core.Scenario(P=2.0, K=2)
    >>> weaker = pipeline.sweep(scenario=two_watts, T_d=results.T_d, realizations=10)
    2 grid points x 10 realizations, ...
    """
    try:
        return _solve(study_of(keys))
    except UserError as error:  # a traceback through this package would only hide the message
        raise error.with_traceback(None) from None


def _solve(study: Study) -> xr.Dataset:
    console = Console(force_jupyter=False)
    archives: list[xr.Dataset] = []

    def finish(archive: Path) -> None:
        from pipeline.report.summary import report

        report(archive, console, table=False, drawn=False)
        results = xr.open_dataset(archive.absolute(), engine="netcdf4")
        if results.nbytes <= MOST_BYTES_LOADED:
            results.load().close()
        archives.append(results)

    with reusable_executor(study.run.executor, study.run.address, study.run.workers) as executor:
        solve_study(study, executor, console, finish)
    return archives[0]


@contextmanager
def _open(archive: Archive) -> Iterator[Results]:
    if isinstance(archive, xr.Dataset | xr.DataArray):
        try:
            yield results_in(archive)
        except NotInArchive as missing:
            raise UserError(f"The Dataset lacks {missing}.") from None
    elif isinstance(archive, str | os.PathLike):
        path = Path(archive).expanduser()
        with open_results(path / ARCHIVE if path.is_dir() else path) as results:
            yield results
    else:
        raise UserError(
            f"results is a {type(archive).__name__}. Give the Dataset that pipeline.sweep "
            "returned, or the path of an archive."
        )


def means(results: Archive, over_run: bool = False) -> pd.DataFrame:
    """Return the table of summary.csv: a row for each grid point, with units in the headings.

    results: what `sweep` returned, a selection from it, or the path of an archive or its folder.
    over_run: whether to average over the blocks after the warm-up, rather than list each block.

    Each mean is for a cell, with its 95% interval. The warnings are in `attrs["warnings"]`.

    >>> table = pipeline.means(results)
    >>> table[["T_d (ms)", "received_total (mJ)", "received_total_ci95 (mJ)"]].shape
    (2, 3)
    """
    import pandas as pd

    from pipeline.report.display import summarise, summarise_run
    from pipeline.report.result_warnings import result_warnings
    from pipeline.report.table import whole_table

    with _open(results) as whole:
        opened, quantities = summarise_run(whole) if over_run else (whole, summarise(whole))
        table = pd.DataFrame(whole_table(opened, quantities))
        table.attrs["warnings"] = [each.text for each in result_warnings(opened, quantities)]
    return table


def compare(
    results: Archive,
    y: str | list[str] = "received_total",
    over_run: bool = False,
    *,
    baseline: Any = None,
    **keys: Any,
) -> pd.DataFrame:
    """Compare each grid point with a baseline: the difference and the ratio of their means.

    results, over_run: as for `means`.
    y: a variable of cells or users, a custom metric, or a list of such.
    baseline: a swept value such as "binary", or with its key, as in `{"offloading": "binary"}`.
        Each grid point is compared with the baseline that shares its other keys.
    keys: the baseline as keywords, as in `offloading="binary"` or `T_d="0.04s"`.

    The means are over the cells that both sides answered. `difference` is in the column `unit`.
    It and `ratio` have 95% intervals from `_low` to `_high`, and `in_words` says what they mean.
    docs/comparing.md lists all columns. The warnings are in `attrs["warnings"]`.

    >>> table = pipeline.compare(results, y="received_total", T_d=20)
    >>> table[["T_d", "unit", "cells"]].values.tolist()
    [[40.0, 'mJ', 40]]
    """
    from pipeline.report.comparison_table import comparison_table
    from pipeline.report.names import with_its_key

    with _open(results) as opened:
        point = {} if baseline is None else with_its_key(baseline, opened)
        if twice := sorted(point.keys() & _dotted(keys).keys()):
            raise UserError(f"baseline={baseline}: {twice[0]} is also a keyword. Give it once.")
        return comparison_table(opened, _names(y), point | _dotted(keys), over_run)


def latex(
    results: Archive,
    y: str | list[str] = "received_total",
    *,
    baseline: Any = None,
    unit: str | list[str] | None = None,
    labels: Mapping[Any, str] | None = None,
    caption: str | None = None,
    label: str | None = None,
    **selection: Any,
) -> str:
    """Return a LaTeX table of means with their 95% intervals. It needs the package booktabs.

    results, y: as for `compare`. There is a row for each grid point, and a column for each `y`.
    baseline: as for `compare`. Each `y` then also gets its change from there.
    unit: such as "uJ", "dBm" or "%", or a list of such for several `y`.
    labels: your words for variables, keys and values, as in `{"binary": "Binary", "K=4": "few"}`.
    caption: by default the study's title. It and the labels are text, except for `$formulas$`.
    label: the name by which the paper refers to the table, such as "tab:energy".
    selection: `KEY=VALUE` selects rows. Several blocks give means over the run, unless you
        select some with `block`.

    A note under the table says which cells the means leave out, and which intervals are doubtful.

    >>> print(pipeline.latex(results, y=["received_total", "T_c"], baseline={"T_d": 20}))
    % This table needs \\usepackage{booktabs}.
    ...
    """
    from pipeline.report.latex import latex_table

    with _open(results) as opened:
        return latex_table(
            opened, _names(y), _dotted(selection), baseline, labels, caption, unit, label
        )


def _names(y: str | list[str]) -> list[str]:
    """The variables' names. A metric may be given as its function."""
    several = y.split(",") if isinstance(y, str) else y if isinstance(y, list | tuple) else [y]
    if not several:
        raise UserError('y is empty. Name a variable, as in y="received_total".')
    return list(dict.fromkeys(str(getattr(one, "__name__", one)).strip() for one in several))


def _dotted(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("__", "."): value for key, value in keys.items()}


def draw(
    results: Archive | list[Archive], y: str | list[str] = "received_total", **choices: Any
) -> Figure:
    """Draw a matplotlib figure, which you can edit and `savefig`.

    results: as for `means`, or a list of such, which are overlaid.
    y: a variable of cells or users, a metric, a computed quantity of docs/figures.md, or a list of
        such. Each unit among them gets a panel.
    choices: those of `python -m pipeline.plot`. `x`, `hue`, `dash` and `col` name keys. `kind` is
        "line", "cdf", "heatmap", "histogram", "frontier", "stack" or "map". `log` is "x", "y", "xy"
        or "logit", and `stat` is "mean", "median" or "p95". There are also `per`, `along`,
        `reference` and `warm_up`. `KEY=VALUE` selects grid points.
    baseline: a value such as "binary", or `{"offloading": "binary"}`. The figure then shows the
        ratio of each mean to the baseline's, or the difference with `compare="difference"`.
    unit: such as "uJ", "dBm" or "%", or a list of such for several `y`.
    labels: your words for values, keys and quantities, as in `{"binary": "Binary"}`.
    width: 1 or 2 IEEE columns.
    marks: False leaves out the title, the small print and the marks, and prints what they say.
    ax: your axes, or a list with one for each panel. They keep your style, the small print is
        printed, and their figure is returned.

    >>> figure = pipeline.draw(results, y="latency", x="T_d")
    >>> figure.savefig("latency.pdf")
    """
    from pipeline.report.figures.chosen import figure_of

    several = results if isinstance(results, list | tuple) else [results]
    with ExitStack() as stack:
        opened = [stack.enter_context(_open(archive)) for archive in several]
        return figure_of(opened, y=y, **{k.replace("__", "."): v for k, v in choices.items()})


def html(results: Archive, path: str | os.PathLike | None = None) -> Path:
    """Write the page that the command writes as report.html, and return its path.

    results: as for `means`.
    path: a file that ends in .html. By default it is report.html, beside the archive for a run's
        whole results, and otherwise in the current folder.

    The page holds the tables, figures, warnings and settings, and needs no other file.

    >>> pipeline.html(results, "deadline.html").name
    'deadline.html'
    """
    from pipeline.report.page.standalone import origin_of, save_page

    with _open(results) as opened:
        return save_page(opened, origin_of(results), Path(path).expanduser() if path else None)


def scenario(name: str | Scenario | None = None, **keys: Any) -> Scenario:
    """Return a preset as a `mec_core.Scenario`, whose fields are in SI units.

    name: as in `+scenario=NAME`, or a Scenario to start from. Without it, keys have their defaults.
    keys: changes to it, as `sweep` takes them, in the command's units.

    >>> indoor = pipeline.scenario("indoor", T_d=40)
    >>> indoor.T_d, indoor.channel
    (0.04, 'indoor_office')
    """
    grid = study_of({"scenario": name, **keys}).grid
    if len(grid.points) > 1:
        raise UserError(
            f"{next(iter(grid.swept))} is swept, but a Scenario has one value of each key."
        )
    return grid.points[0].scenario
