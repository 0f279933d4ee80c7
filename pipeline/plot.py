"""`python -m pipeline.plot`: the summary and the figures again, from an archive alone."""

from pathlib import Path

from pipeline.errors import UserError, run_command

USAGE = "python -m pipeline.plot RESULTS.nc [out=FOLDER]"
HELP = f"""usage: {USAGE}

Print an archive's table of means, and write summary.csv and figures/ again. Nothing is solved.

  RESULTS.nc   an archive, or the folder that holds results.nc
  out=FOLDER   where to write (default: beside the archive)"""


def main(arguments: list[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(HELP)
        return
    folders = [word.removeprefix("out=") for word in arguments if word.startswith("out=")]
    archives = [word for word in arguments if not word.startswith("out=")]
    if len(archives) != 1 or len(folders) > 1 or "" in folders:
        raise UserError(f"Give one archive, as in: {USAGE}")
    archive = Path(archives[0]).expanduser()

    # Imported late, so that --help and a mistyped command answer at once.
    from rich.console import Console

    from pipeline.summary import report

    folder = Path(folders[0]).expanduser() if folders else None
    report(archive / "results.nc" if archive.is_dir() else archive, Console(), folder)


if __name__ == "__main__":
    run_command(main)
