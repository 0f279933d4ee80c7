"""Warnings and notes about results: what someone must know before trusting their means.

Each is one plain sentence, which a remedy follows if there is one. docs/report.md has the details.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mec_core.arrays import Array
from mec_core.status import Cause, Status
from pipeline.archive.reader import Results
from pipeline.archive.status_counts import TROUBLED_SHARE
from pipeline.archive.variables import declaration_of
from pipeline.archive.variables.declaration import SEQUENTIAL
from pipeline.archive.variables.objectives import IMPOSSIBLE
from pipeline.report import circuits, impossible, remedies, scaled_beams
from pipeline.report.display import Quantity, printable
from pipeline.report.left_out import count_cells, users_in_cell
from pipeline.report.objectives import has_certified_value, has_objective, is_defined
from pipeline.report.statistics import estimate
from pipeline.report.warning_words import STATUSES, because, happens_at, percent

_UNRESOLVED = (
    "have the status approximate: their objective is proved to be within 1e-6 of the best, but a "
    "time or a power that hardly affects it may be less exact"
)
_HOW_FAR_OFF = (
    " The variables offloading_gap and charging_gap say how far off it can be, except under "
    "interference=network, where it is a local optimum."
)
_OF_CUSTOM_SCHEME = " That is usual for a custom scheme, whose regret says how much worse it is."
_CAUSES_OF_STATUS = {
    Status.DEADLINE_MISSED: [cause for cause in Cause if Cause.NONE < cause < Cause.BROKE_BITS],
    Status.NOT_CONVERGED: [
        cause for cause in Cause if cause >= Cause.BROKE_BITS and cause not in IMPOSSIBLE
    ],
}


@dataclass(frozen=True)
class ResultWarning:
    """One warning or note."""

    text: str
    brief: str = ""  # a shorter form for the caption of a figure, if it belongs there
    kind: str = "warning"  # or "note", if nothing is wrong


def _about_cells(
    results: Results,
    counts: Array,
    text: str,
    brief: str = "",
    kind: str = "warning",
    advice: str = "",
) -> Iterator[ResultWarning]:
    """Yield "5% of cells (20 of 400) TEXT; this happens at K=4, in 10% of ... ADVICE", if any."""
    if number := results.total(counts):
        cells = results.total(results.status_counts.cells)
        shown, points = percent(number, cells), happens_at(results.axes, counts)
        cells_there = results.total(results.status_counts.cells * (counts > 0))
        if points and cells_there < cells:
            whose = "the cells of all those points" if "most of" in points else "the cells there"
            points += f", in {percent(number, cells_there)}% of {whose}"
        yield ResultWarning(
            f"{shown}% of cells ({number:,} of {cells:,}) {text}{points}.{advice}",
            brief and f"{shown.capitalize()}% of cells {brief}.",
            kind,
        )


def _by_cause(results: Results, counts: Array, causes: Iterable[Cause]) -> dict[Cause, int]:
    return {cause: results.total(counts[..., cause]) for cause in causes}


def _remedies_of(counts: Array, causes: Iterable[Cause]) -> list[tuple[Array, remedies.Remedy]]:
    return [(counts[..., c], remedies.FOR_CAUSE[c]) for c in causes if c in remedies.FOR_CAUSE]


def _impossible_warning(results: Results, causes: Array) -> Iterator[ResultWarning]:
    if (cells := impossible.count(results)).any():
        why = because(_by_cause(results, causes, IMPOSSIBLE), results.total(cells))
        text = (
            f"are proved impossible{why}, so they "
            "count as late and as computing nothing, and the means of energies and times omit them"
        )
        for_power = causes[..., Cause.ENERGY], ["more power at the access point (P)"]
        advice = remedies.advice(results, for_power, *_remedies_of(causes, IMPOSSIBLE))
        advice += impossible.power_advice(results) * bool(causes[..., Cause.ENERGY].any())
        yield from _about_cells(results, cells, text, "are impossible", advice=advice)


def _ignored_by_late_cells(results: Results, late: Array) -> str:
    """Under a joint objective, a cell that cannot be on time is solved in two stages instead."""
    joint = (late > 0) & ~has_objective(results, (SEQUENTIAL,))
    if not joint.any():
        return ""
    custom = "constraints" in results and np.any(results.at_points("constraints")[joint] != "none")
    scope = "" if joint.sum() == np.count_nonzero(late) else " any joint"
    ignored = f"{scope or ' the'} objective" + " and the custom constraints" * bool(custom)
    return f", so they get an answer that ignores{ignored}"


def _status_warnings(results: Results) -> Iterator[ResultWarning]:
    counts = results.status_counts
    broken = counts.broken_by_cause
    causes = counts.causes - broken  # Broken decisions have their own warning.
    for status, (text, brief) in STATUSES.items():
        cells, possible = counts.statuses[..., status], _CAUSES_OF_STATUS.get(status, [])
        if status is Status.APPROXIMATE:
            unresolved = cells * has_certified_value(results)
            yield from _about_cells(results, unresolved, _UNRESOLVED, kind="note")
            advice = _OF_CUSTOM_SCHEME if results.has("regret") else _HOW_FAR_OFF
            yield from _about_cells(results, cells - unresolved, text, brief, advice=advice)
            continue
        if status is Status.INFEASIBLE:
            yield from _impossible_warning(results, causes)
            cells = cells - impossible.count(results) - broken.sum(-1)
        text += because(_by_cause(results, causes, possible), results.total(cells))
        if status is Status.DEADLINE_MISSED:
            text += _ignored_by_late_cells(results, cells)
        for_status = cells, remedies.FOR_STATUS[status]
        advice = remedies.advice(results, for_status, *_remedies_of(causes, possible))
        yield from _about_cells(results, cells, text, brief, advice=advice)
    text = "have no answer as a result, so they count as late and are left out of the other means"
    advice = " Remove the cause before you compare those means."
    yield from _about_cells(results, counts.unanswered, text, advice=advice)


def _broken_warnings(results: Results) -> Iterator[ResultWarning]:
    by_cause = results.status_counts.broken_by_cause
    broken = by_cause.sum(-1)
    why = because(_by_cause(results, by_cause, Cause), results.total(broken))
    text = "compute nothing and count as late, since the policy's decision breaks a constraint"
    text += why.replace(", because", ":", 1)
    advice = " Correct the policy where the variables broken and broken_cause point."
    brief = "have a decision that breaks a constraint"
    yield from _about_cells(results, broken, text, brief, advice=advice)
    if results.is_summary_of_run and results.has("broken_decisions"):
        earlier = count_cells(results, "broken_decisions") - broken
        if number := results.total(earlier):
            decisions, points = (
                f"{number:,} decisions in the warm-up",
                happens_at(results.axes, earlier),
            )
            yield ResultWarning(
                f"{decisions} break a constraint{points}. To see which, run with warm_up=0 or "
                "store=cells.",
                f"{decisions} break a constraint.",
            )


def _deficit_warning(results: Results) -> Iterator[ResultWarning]:
    counts = count_cells(results, "in_deficit")
    if "policy" in results and "battery" in results:  # Other policies may spend their batteries.
        is_greedy = results.at_points("policy") == "greedy"
        counts = counts * (is_greedy | (results.at_points("battery") == "none"))
    return _about_cells(
        results,
        counts,
        "have a user who spends more than it harvests, so they are not self-powered as planned",
        "have a user who spends more than it harvests",
        advice=remedies.advice(results, (counts, remedies.for_deficit)),
    )


def _energy_gain_warning(results: Results) -> Iterator[ResultWarning]:
    counts = count_cells(results, "gains_energy")
    return _about_cells(
        results,
        counts,
        "receive more energy than their access point sends, which no real channel allows",
        "receive more energy than is sent",
        advice=remedies.advice(results, (counts, remedies.for_energy_gain)),
    )


def _charging_time_warning(results: Results) -> Iterator[ResultWarning]:
    """A joint objective weighs the charging time, and so loses none that is worth having."""
    counts = count_cells(results, "offloads_sliver") * has_objective(results, (SEQUENTIAL,))
    counts = counts * (counts > TROUBLED_SHARE * results.status_counts.cells)
    return _about_cells(
        results,
        counts,
        "have almost no time left for charging, because their users save energy by sending the "
        "few bits that they offload very slowly",
        "send so slowly that almost no charging time is left",
        advice=remedies.advice(results, (counts, remedies.for_charging_time)),
    )


def _scaled_beams_note(results: Results) -> Iterator[ResultWarning]:
    unsent = scaled_beams.unsent_share(results)
    if unsent.any():
        share = f"{'up to ' * bool(np.count_nonzero(unsent) > 1)}{100 * unsent.max():.3g}%"
        yield ResultWarning(
            f"the custom charging scheme leaves {share} of the access point's energy unsent, "
            "because all its beams are scaled down once one user gets all that it requests"
            f"{happens_at(results.axes, unsent)}."
            f"{remedies.advice(results, (unsent, remedies.for_scaled_beams))}",
            kind="note",
        )


def _circuit_warning(results: Results) -> Iterator[ResultWarning]:
    points = circuits.lacks_circuits(results)
    if not points.any():
        return
    consequence = "their energies are too low without the milliwatts that a radio's circuits draw"
    remedy = "Set p_send and p_receive, as +scenario=sensor does."
    if not results.has("p_ul"):
        if results.has("T_1") and np.any(points & (estimate(results.samples("T_1")).mean > 0)):
            text = f"if users send at microwatts, which store=users would show, {consequence}."
            yield ResultWarning(f"{text} {remedy}", kind="note")
        return
    low, sending = circuits.low_power_shares(results, points)
    low = low * (low > TROUBLED_SHARE * sending)
    if low.any():
        most = np.max(low / np.where(low > 0, sending, 1))
        yield ResultWarning(
            f"{'up to ' * (low.size > 1)}{100 * most:.3g}% of the users who offload send at under "
            f"{1e6 * circuits.LOW_POWER:g} microwatts, so {consequence}"
            f"{happens_at(results.axes, low)}. {remedy}",
            "Users send at microwatts, with no circuit power counted.",
        )


def _fate_of_unpaid_tasks(results: Results, points: Array) -> str:
    if not results.has("backlog_total"):
        return "are dropped"
    has_queue = "queue" in results and np.all(results.at_points("queue")[points] != "none")
    return "wait in the queue" if has_queue else "are dropped (or wait, if there is a queue)"


def _dropped_tasks_warning(
    results: Results, quantities: dict[str, Quantity]
) -> Iterator[ResultWarning]:
    if "dropped_share" not in quantities or not results.has("tasks"):
        return
    per_cell = estimate(results.samples("tasks"))
    tasks = np.nan_to_num(per_cell.mean) * per_cell.members
    dropped = np.rint(np.nan_to_num(quantities["dropped_share"].estimate.mean) * tasks)
    if number := int(results.total(dropped)):
        total = round(results.total(tasks))
        share = f"{percent(number, total)}% of tasks"
        fate = _fate_of_unpaid_tasks(results, dropped > 0)
        yield ResultWarning(
            f"{share} ({number:,} of {total:,}) {fate} because the user's battery "
            "cannot pay for them, so the energies and missed deadlines cover only the other "
            f"tasks{happens_at(results.axes, dropped)}. Try smaller tasks (u).",
            f"{share.capitalize()} {fate} for lack of energy.",
        )


def _left_out_warnings(
    results: Results, quantities: dict[str, Quantity]
) -> Iterator[ResultWarning]:
    """Report the cells that lack a value of some quantity, each cell under one reason only."""
    counts = results.status_counts
    unexplained: dict[str, Array] = {}
    undefined_where: dict[str, list[str]] = {}
    for name, quantity in quantities.items():
        if results.member(name) != "cell" or not declaration_of(name).by_block:
            continue
        variable, missing = results.declaration(name), counts.cells - quantity.estimate.members
        if not variable.valid_without_answer:  # Cells without an answer have a warning already.
            missing = missing - counts.unanswered - impossible.count(results)
        unexplained[name] = np.maximum(missing, 0) * is_defined(results, name)
        if variable.undefined_where:
            undefined_where.setdefault(variable.undefined_where, []).append(name)

    # A share of nothing has no value. That is no fault, so it only gets a note.
    for condition, names in undefined_where.items():
        if lacking := [name for name in names if unexplained[name].any()]:
            cells = count_cells(results, condition)
            unexplained |= {name: np.maximum(unexplained[name] - cells, 0) for name in names}
            text = f"{declaration_of(condition).phrase}, and so no {' or '.join(lacking)}"
            yield from _about_cells(results, cells, text, kind="note")

    with_equal_counts: dict[bytes, list[str]] = {}
    for name, missing in unexplained.items():
        with_equal_counts.setdefault(missing.tobytes(), []).append(name)
    for names in with_equal_counts.values():
        text = printable(f"have no {', '.join(names)}, and are left out of those means")
        brief, advice = "are left out of some means", " Compare those means with care."
        yield from _about_cells(results, unexplained[names[0]], text, brief, advice=advice)


def _left_out_users_warnings(
    results: Results, quantities: dict[str, Quantity]
) -> Iterator[ResultWarning]:
    """Report the users to whom a metric gave no value, though their cell has an answer."""
    counts = results.status_counts
    for name in (n for n in results.metrics if n in quantities and results.member(n) == "user"):
        users = np.nan_to_num(users_in_cell(results)).astype(np.int64)
        answered = counts.cells - counts.unanswered - impossible.count(results)
        missing = np.maximum(answered * users - quantities[name].estimate.members, 0)
        if number := results.total(missing):
            total = results.total(counts.cells * users)
            share = f"{percent(number, total)}% of users"
            text = f"have no {name}, and are left out of its means"
            yield ResultWarning(
                f"{share} ({number:,} of {total:,}) {text}{happens_at(results.axes, missing)}. "
                "Compare those means with care.",
                f"{share.capitalize()} {text}.",
            )


def result_warnings(results: Results, quantities: dict[str, Quantity]) -> list[ResultWarning]:
    """All warnings and notes about `results`. `quantities` is what `display.summarise` gave."""
    return [
        *(ResultWarning(text, text) for text in results.reading_warnings),
        *(ResultWarning(text, text, "note") for text in results.interval_limitations),
        *_broken_warnings(results),
        *_status_warnings(results),
        *_deficit_warning(results),
        *_dropped_tasks_warning(results, quantities),
        *_energy_gain_warning(results),
        *_charging_time_warning(results),
        *_scaled_beams_note(results),
        *_circuit_warning(results),
        *_left_out_warnings(results, quantities),
        *_left_out_users_warnings(results, quantities),
    ]
