"""`python -m pipeline.paper`: the paper's ten figures, and a verdict on each of its claims."""

from __future__ import annotations

import shlex
from collections.abc import Container
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import UserError, run_command
from pipeline.invocation import command_name

if TYPE_CHECKING:
    from rich.console import Console

    from pipeline.settings.study import Study

EXPERIMENTS = (
    *("layout", "charging_schemes", "beams", "profile", "convergence", "partial_vs_binary"),
    *("latency", "energy_request", "network_size", "power_control"),
)
# A retrial is an experiment that is not in the paper, on which some claims are judged a second
# time. `equal_terms` compares partial and binary offloading under the same power limits.
RETRIALS = ("equal_terms",)
# Every experiment is run once more with these keys, into circuits/NAME. `layout` has no claim, and
# `convergence` is about Algorithm 1, which knows no circuits.
CIRCUITS = {"p_send": "100mW", "p_receive": "100mW", "energy_slack": "0"}
CIRCUIT_RUNS = tuple(
    f"circuits/{name}" for name in EXPERIMENTS if name not in ("layout", "convergence")
)
HELP = f"""usage: {command_name("paper")} [KEY=VALUE ...]

Run the paper's experiments, each into OUT/EXPERIMENT/, and judge its claims in
OUT/claims.md. They are judged once more for radios whose circuits draw 100 mW,
from runs in OUT/circuits/.

  out=OUT     where to write (default: a new folder under outputs/); the same
              OUT resumes a run
  KEY=VALUE   a setting for every experiment, as in realizations=20;
              `{command_name()} --help keys` lists the keys

To run one alone, use `{command_name()} +experiment=NAME`. They are:
  {", ".join(EXPERIMENTS[:6])},
  {", ".join(EXPERIMENTS[6:] + RETRIALS)}

Manual: docs/paper.md"""


def _read_studies(arguments: list[str]) -> dict[str, Study]:
    """Read every experiment's settings first, so that a bad key is refused before any solving."""
    from pipeline.settings.study import key_in, read_study

    for argument in arguments:
        if key_in(argument) in ("experiment", "figure"):
            raise UserError(
                f"{argument}: this command runs all the paper's experiments with their own "
                f"figures. For one, use {command_name()} +experiment=NAME."
            )
    studies = {}
    for name in EXPERIMENTS + RETRIALS + CIRCUIT_RUNS:
        fixed = CIRCUITS if name in CIRCUIT_RUNS else {}
        # `layout` draws a map of one network from its stored positions, so it ignores these keys.
        ignored = ("realizations", "precision", "store") if name == "layout" else tuple(fixed)
        overrides = [argument for argument in arguments if key_in(argument) not in ignored]
        overrides += [f"{key}={value}" for key, value in fixed.items()]
        try:
            studies[name] = read_study([f"+experiment={Path(name).name}", *overrides])
        except UserError as error:
            # A setting that only a further run rejects should not stop the paper's experiments.
            if name not in EXPERIMENTS:
                print(f"note: the experiment {name} is left out. {error}")
                continue
            raise UserError(f"{error} (in the experiment {name})") from None
    return studies


def _with_output_folder(folder: Path, study: Study) -> Study:
    """The same study, with its output in `folder`."""
    from pipeline.settings.study import with_out

    arguments = with_out(study.arguments, folder)
    return replace(study, run=replace(study.run, out=str(folder)), arguments=arguments)


def _solve(studies: dict[str, Study], folder: Path, console: Console) -> None:
    from pipeline.campaign.run import solve_study
    from pipeline.execution import open_executor
    from pipeline.report.summary import report
    from pipeline.terminal import say

    # The command line gives every experiment the same executor, so any of them can supply it.
    run = studies[EXPERIMENTS[-1]].run
    with open_executor(run.executor, run.address, run.workers) as executor:
        for number, (name, study) in enumerate(studies.items(), 1):
            say(console, f"{name} ({number} of {len(studies)})", "bold")
            drawn = name not in CIRCUIT_RUNS  # `python -m pipeline.plot` draws those on request.
            report_results = partial(report, console=console, table=False, drawn=drawn)
            solve_study(
                _with_output_folder(folder / name, study), executor, console, report_results
            )
            say(console, "")


def _judge(folder: Path, solved: Container[str], overrides: list[str], console: Console) -> None:
    """Write claims.md, and print each claim's verdict. `solved` names the experiments that ran."""
    from pipeline.archive.disk.folder import ARCHIVE
    from pipeline.paper.claims import CLAIMS, WITH_CIRCUITS, judge, judge_with_circuits, retry
    from pipeline.paper.claims.report import markdown, verdict_with_circuits
    from pipeline.terminal import say

    judged = {claim: judge(claim, folder / claim.experiment / ARCHIVE) for claim in CLAIMS}
    for claim, findings in judged.items():
        if claim.retrial in solved:
            findings.append(retry(claim, folder / claim.retrial / ARCHIVE))
        if (name := f"circuits/{claim.experiment}") in solved:
            findings.append(judge_with_circuits(claim, folder / name / ARCHIVE))
    path = folder / "claims.md"
    try:
        path.write_text(markdown(judged, overrides), encoding="utf-8")
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from error
    say(console, f"    {'verdict':28}  {WITH_CIRCUITS}  claim", "bold")
    for number, (claim, findings) in enumerate(judged.items(), 1):
        verdicts = (
            f"{findings[0].verdict:28}  {verdict_with_circuits(findings):{len(WITH_CIRCUITS)}}"
        )
        say(console, f"{number:2}  {verdicts}  {claim.statement}")
    say(console, f"\nClaims   {path}")


def main(arguments: list[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(HELP)
        return
    studies = _read_studies(arguments)

    from rich.console import Console

    from pipeline.archive.disk.folder import lock_output_folder
    from pipeline.settings.study import with_out

    console, overrides = Console(), list(with_out(arguments, None))
    with lock_output_folder(studies[EXPERIMENTS[-1]].run.out) as folder:
        try:
            _solve(studies, folder, console)
            _judge(folder, studies, overrides, console)
        except KeyboardInterrupt:
            command = f"{command_name('paper')} {shlex.join([*overrides, f'out={folder}'])}"
            raise KeyboardInterrupt(f"Finished work is kept. To go on:\n  {command}") from None


if __name__ == "__main__":
    run_command(main)
