"""The form in which a result variable is declared."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from typing import Any, Literal, NamedTuple

from mec_core.scenario import OBJECTIVES, Scenario

SEQUENTIAL = "sequential"
JOINT = tuple(objective for objective in OBJECTIVES if objective != SEQUENTIAL)
"""The values of the key `objective` that optimise offloading and charging together."""


def _is_scored(scenario: Scenario) -> bool:
    """Whether a scheme gets a regret. Under a joint objective, the built-in baselines do too."""
    is_baseline = (scenario.offloading, scenario.charging) != ("partial", "optimal")
    is_custom = any(scheme.always_scored for scheme in scenario.schemes.values())
    return is_custom or (is_baseline and scenario.joint)


CUSTOM_SCHEMES = "own schemes"  # Programs for earlier releases may pass this text in `extras`.
BATTERIES_OR_RANDOM_TASKS = "batteries or random tasks"
BATTERIES = "batteries"
REAL_DEVICES = "a device key (such as p_send or f_min) or access=tdma"
JOINT_OBJECTIVE = "a joint objective"
QUEUE = "a queue"
POLICY = "a policy other than greedy"
BOUND = "bound=true"
EXTRAS: dict[str, Callable[[Scenario], bool]] = {
    CUSTOM_SCHEMES: _is_scored,
    BATTERIES_OR_RANDOM_TASKS: lambda s: s.battery is not None or s.random_tasks,
    BATTERIES: lambda s: s.battery is not None,
    REAL_DEVICES: lambda s: not s.paper_device or s.f_min is not None or s.access != "parallel",
    JOINT_OBJECTIVE: lambda s: s.joint,
    QUEUE: lambda s: s.queue is not None,
    POLICY: lambda s: s.policy != "greedy",
    BOUND: lambda s: s.bound,
}
"""Features that add variables to an archive, each with the test of whether a grid point has it."""

SWITCHES = {QUEUE: ("queue", "none"), BOUND: ("bound", "false")}
"""The features whose variables are NaN at the grid points where this key has this value."""


class Column(NamedTuple):
    """A column of a printed table. Columns with lower places stand further left."""

    place: float
    heading: str
    objectives: tuple[str, ...] = ()  # If any are named, only a study with one of them shows it.


class Panel(NamedTuple):
    """A panel of the default figures. Panels with lower places come first."""

    place: float
    # The panel is drawn always, only if some cell misses its deadline, or only if the blocks are
    # (or are not) on the x axis.
    when: Literal["always", "late", "over_blocks", "not_over_blocks"] = "always"
    even_if_constant: bool = False  # otherwise a value that never changes goes into the caption
    objectives: tuple[str, ...] = ()  # as in `Column`


@dataclass(frozen=True)
class Variable:
    """All that the archive, the tables and the figures know about one result variable.

    This declaration would store a cell's lowest received energy, and give it a column in
    summary.csv and in the printed table, and a panel in the default figures:

        Variable(
            "least_received", "mJ", "least energy received by a user",
            lambda outcome: outcome.charging.received.min(-1),
            since=3, needs_answer=True,
            csv_place=30, cell_column=Column(30, "least"), panel=Panel(30),
        )
    """

    name: str
    unit: str  # as stored, such as "mJ"; "1" for a pure number
    meaning: str
    # The formula. It takes a block's `Outcome`, and returns SI units with the shape
    # (realization, *dimensions). If the variable has `inputs`, it takes their values instead.
    value: Callable[..., Any]
    dimensions: tuple[str, ...] = ("cell",)  # those after realization and block
    by_block: bool = True  # False if it has one value for the whole run
    dtype: str = "<f8"
    since: int = 1  # the first archive format that has it
    flags: type[IntEnum] | None = None  # if its numbers are codes, the enumeration that names them
    only_with: str = ""  # a key of EXTRAS, if only some studies have it
    _: KW_ONLY

    # Where its values come from.
    # The smallest `store=` that holds it, or "trace" if `trace=` adds it.
    store: Literal["cells", "users", "full", "trace"] = "cells"
    always_since: int | None = None  # the format from which `only_with` does not restrict it
    objectives: tuple[str, ...] = ()  # If any are named, it is NaN under the other objectives.
    # A derived variable names the stored variables from which it is computed when it is needed.
    inputs: tuple[str, ...] = ()
    running_sum: bool = False  # whether a derived variable is summed up to each block
    # A derived variable that is not `by_block` gets the sums of its inputs over the blocks after
    # the warm-up, or with `with_warm_up` over all blocks.
    with_warm_up: bool = False
    in_blocks: bool = False  # whether its formula gives a number of blocks, each of which lasts T_d
    is_metric: bool = False  # whether the key `metrics` adds it; its formula gives `unit`, not SI

    # How it is averaged.
    # An amount has a symmetric interval. So has a ratio, which is shown in percent. A share lies
    # between 0 and 1, and so does its interval. "yes_or_no" is a share that is 0 or 1 for each
    # cell or user.
    kind: Literal["amount", "ratio", "share", "yes_or_no"] = "amount"
    # If it is a quotient in each cell, the variable that holds the denominator. Its mean is then
    # pooled: the sum of all numerators over the sum of all denominators. A study that does not
    # store that variable has the same denominator in all cells.
    weight: str = ""
    # For an energy that is zero without "tasks" or without "requests". Where the settings allow
    # them, a sample of nothing but zeros may have missed a rare case, and so is doubtful.
    zero_without: Literal["", "tasks", "requests"] = ""
    # Where offloading gave no valid answer, most formulas give NaN by themselves. The others
    # either give a meaningless number, which is replaced by NaN, or one that is still right.
    needs_answer: bool = False
    valid_without_answer: bool = False
    # For a share of something that may be nothing: the yes-or-no variable that finds those cells.
    undefined_where: str = ""
    # A summary lists the worst realizations: +1 if high values are bad, and -1 if low ones are.
    worst: Literal[-1, 0, 1] = 0

    # Where it is shown. The tables and the default figures take only variables of summary.csv.
    csv_place: float | None = None
    cell_column: Column | None = None  # in the table "Means for a cell"
    user_column: Column | None = None  # in "Means for a user", where an energy is divided by K
    panel: Panel | None = None
    repeats: str = ""  # It gets no column or panel where its means equal those of this variable.
    phrase: str = ""  # how a note describes the cells where a yes-or-no variable is 1

    def is_in_study(self, version: int, extras: frozenset[str]) -> bool:
        """Whether a study with this archive format and these keys of EXTRAS has the variable."""
        always = not self.only_with or version >= (self.always_since or version + 1)
        return self.since <= version and (always or self.only_with in extras)

    @property
    def is_of_run(self) -> bool:
        """Whether it is derived from sums over the blocks."""
        return bool(self.inputs) and not self.by_block

    @property
    def is_share(self) -> bool:
        return self.kind in ("share", "yes_or_no")

    @property
    def yes_or_no(self) -> bool:
        return self.kind == "yes_or_no"

    @property
    def in_percent(self) -> bool:
        return self.kind != "amount"

    @property
    def member(self) -> str:
        """What each value belongs to, such as "cell" or "user"."""
        return next((name for name in reversed(self.dimensions) if name != "step"), "cell")
