"""How the user started the program, so that messages name commands that work for that user.

After `pipx install`, for example, the user has `mec-charging`, but no Python that finds `pipeline`.
"""

import os
import sys
from contextlib import suppress
from importlib.machinery import PathFinder

from pipeline.user_modules import PROJECT_PACKAGES

_script: str | None = None  # the name of the installed command, if that is what the user typed


def command_name(subcommand: str = "") -> str:
    """Return the command, or its subcommand "plot" or "paper", as this user would type it.

    >>> command_name("plot")
    'python -m pipeline.plot'
    """
    if _script:
        return f"{_script} {subcommand}".rstrip()
    return f"python -m pipeline.{subcommand}".rstrip(".")


def start_as_script() -> None:
    """Note the installed command's name, and search for modules as `python -m` does.

    Python starts a script with the script's folder in `sys.path`, and `-m` with the working folder.
    """
    global _script
    _script = os.path.basename(sys.argv[0])
    if sys.flags.safe_path:  # Python then adds neither folder.
        return
    del sys.path[0]
    with suppress(FileNotFoundError):  # The working folder may have been deleted.
        folder = os.getcwd()
        # Workers get this path. A pipeline.py of the user's must not replace this package in them.
        hides_project = any(PathFinder.find_spec(name, [folder]) for name in PROJECT_PACKAGES)
        sys.path.insert(len(sys.path) if hides_project else 0, folder)
