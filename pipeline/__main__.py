"""`python -m pipeline` and `mec-charging` solve one setting or a sweep into one archive."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

from mec_core import __version__
from pipeline.errors import run_command
from pipeline.invocation import start_as_script

_SUBCOMMANDS = {"plot": "pipeline.plot", "paper": "pipeline.paper.__main__"}


def _import_report() -> None:
    from pipeline.report import summary

    summary.preload()


def _print_help(arguments: list[str]) -> None:
    from pipeline.settings.arguments import read_help_request
    from pipeline.settings.files.presets import find_files
    from pipeline.settings.usage import help_on, overview

    word, config_dir, config_path = read_help_request(arguments)
    if word in _SUBCOMMANDS:
        main([word, "--help"])
    elif word:
        from pipeline.archive.variables.descriptions import descriptions

        print(help_on(word, find_files(config_dir, config_path), descriptions()))
    else:
        print(overview())


def main(arguments: list[str]) -> None:
    """Run the command, given the words after `python -m pipeline` or `mec-charging`."""
    # Each step imports what it needs, so that --help and error messages appear at once.
    if "--version" in arguments:
        print(f"mec-charging {__version__}")
    elif arguments and arguments[0] in _SUBCOMMANDS:
        import_module(_SUBCOMMANDS[arguments[0]]).main(arguments[1:])
    elif any(word.partition("=")[0] in ("-h", "--help") for word in arguments):
        _print_help(arguments)
    else:
        _solve(arguments)


def _solve(arguments: list[str]) -> None:
    from pipeline.settings.study import read_study

    study = read_study(arguments)
    if study.show_only:
        from pipeline.archive.provenance import as_experiment

        print(as_experiment(study), end="")
        return

    from rich.console import Console

    from pipeline.campaign.run import solve_study
    from pipeline.execution import open_executor

    console, run = Console(), study.run
    # Leaving this block waits for the thread, since its imports would fail while Python shuts down.
    with (
        ThreadPoolExecutor(1) as background,
        open_executor(run.executor, run.address, run.workers) as executor,
    ):
        # Import the slow modules of the report while Ray starts. With `precision`, the main thread
        # imports them early itself.
        if run.executor == "ray" and not run.precision:
            background.submit(_import_report)

        def finish(archive: Path) -> None:
            executor.release()
            background.shutdown()
            from pipeline.report.summary import report

            report(archive, console)

        solve_study(study, executor, console, finish)


def run_script() -> None:
    """Run the installed command `mec-charging`."""
    start_as_script()
    run_command(main)


if __name__ == "__main__":
    run_command(main)
