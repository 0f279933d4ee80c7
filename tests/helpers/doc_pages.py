"""Following a page of the manual as its reader would, but in this process and without Ray."""

import contextlib
import io
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType, SimpleNamespace
from unittest.mock import patch

from pipeline.execution.serial import SerialExecutor

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = {"pipeline": "pipeline.__main__", "pipeline.paper": "pipeline.paper.__main__"}


def code_blocks(page):
    """Each block's language and code, with the line of text that leads to it."""
    return re.findall(r"([^\n]*)\n\n```(\w+)\n((?s:.*?))```", (DOCS / page).read_text())


def saved_file(lead, code, folder):
    """Save a block whose lead ends with "as `NAME`:", or add it to a table with "in `NAME`:"."""
    named = re.search(r"(as|in) `(\S+\.(?:py|yaml|csv|tex))`:$", lead)
    if named:
        file = folder / named[2]
        file.parent.mkdir(parents=True, exist_ok=True)
        if named[1] == "in":
            code = file.read_text().replace("\n}\n", f"\n{code}}}\n", 1)
        file.write_text(code)
    return bool(named)


def run_line(line):
    """Run one line of a shell. The product's commands run in this process."""
    words = shlex.split(line, comments=True)
    if words[:2] == ["python", "-m"] and words[2].startswith("pipeline"):
        import_module(COMMANDS.get(words[2], words[2])).main(words[3:])
    elif words:
        subprocess.run(line, shell=True, check=True)


@contextlib.contextmanager
def without_ray():
    def serial(*_):
        return SerialExecutor()

    with (
        patch("pipeline.interface.reusable_executor", serial),
        patch("pipeline.execution.open_executor", serial),
    ):
        yield


def follow(page, folder):
    """In `folder`, save the files of docs/PAGE and run its `python` and `sh` blocks in order.

    The Python blocks share their variables. Returns those as `names`, and the output as `printed`.
    """
    script, printed = ModuleType("__main__"), io.StringIO()
    modules = set(sys.modules)
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(printed),
        patch.object(sys, "path", [str(folder), *sys.path]),
        without_ray(),
    ):
        for lead, language, code in code_blocks(page):
            if saved_file(lead, code, folder):
                continue
            if language == "python":
                exec(compile(code, str(page), "exec"), vars(script))
            elif language == "sh":
                for line in code.replace("\\\n", " ").splitlines():
                    run_line(line)
    for name in set(sys.modules) - modules:  # Another page may have a file of the same name.
        if str(vars(sys.modules[name]).get("__file__")).startswith(str(folder)):
            del sys.modules[name]
    return SimpleNamespace(names=vars(script), printed=printed.getvalue())
