"""`python -m pipeline`: one run or a sweep, into one archive."""

import threading
from pathlib import Path

from pipeline.errors import run_command


def _preload() -> None:
    from pipeline import summary

    summary.preload()


def main(arguments: list[str]) -> None:
    # Each step imports what it needs, so that --help and a refusal answer at once.
    if {"-h", "--help"} & set(arguments):
        from pipeline.presets import find_files
        from pipeline.usage import help_text

        print(help_text({group: sorted(files) for group, files in find_files(None).items()}))
        return

    from pipeline.settings import read_study

    study = read_study(arguments)
    if study.show_only:
        from pipeline.provenance import as_experiment

        print(as_experiment(study), end="")
        return

    from rich.console import Console

    from pipeline.campaign import solve_study
    from pipeline.execution import open_executor

    console, run = Console(), study.run
    loading = threading.Thread(target=_preload)  # while Ray starts, the driver has time to spare
    with open_executor(run.executor, run.address, run.workers) as executor:

        def finish(archive: Path) -> None:
            executor.release()
            if loading.is_alive():
                loading.join()
            from pipeline.summary import report

            report(archive, console)

        if run.executor == "ray" and not run.precision:  # which imports the same modules early
            loading.start()
        solve_study(study, executor, console, finish)


if __name__ == "__main__":
    run_command(main)
