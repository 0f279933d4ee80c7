"""Showing a run's progress: as a bar on a terminal or in a notebook, and as lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib import import_module

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from pipeline.execution.compile_locks import being_compiled
from pipeline.terminal import say

SECONDS_BETWEEN_LINES = 10.0
SECONDS_BETWEEN_UPDATES = 0.2
SECONDS_BETWEEN_LOOKS = 1.0  # This often, a run checks whether a solver is being compiled.
_SUBJECTS = {"program": "real devices and joint objectives"}  # where a package's name says little


class _Count:
    """The finished realizations. As text, it also gives an estimate of the time left."""

    def __init__(self, done: int, total: int) -> None:
        self.done, self.total = done, total
        # The pace is measured from the first result on, which leaves out starting and compiling.
        self._first: tuple[float, int] | None = None

    def add(self, count: int) -> None:
        self.done += count
        self._first = self._first or (time.monotonic(), self.done)

    def __str__(self) -> str:
        text = f"{100 * self.done // self.total:3}%  {self.done:,} of {self.total:,}"
        if self._first and self._first[1] < self.done < self.total:
            pace = (time.monotonic() - self._first[0]) / (self.done - self._first[1])
            text += f", {timedelta(seconds=round(pace * (self.total - self.done)))} left"
        return text


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _notebook_bar(finished: _Count) -> Callable[[int], None]:
    """Show a bar in plain HTML, which needs no widgets and stays in a saved notebook."""

    def bar() -> dict[str, str]:
        html = f'<progress value="{finished.done}" max="{finished.total}"></progress> {finished}'
        return {"text/html": html, "text/plain": str(finished)}

    shown = import_module("IPython.display").display(bar(), raw=True, display_id=True)
    updated = time.monotonic()

    def add(count: int) -> None:
        nonlocal updated
        finished.add(count)
        if time.monotonic() - updated >= SECONDS_BETWEEN_UPDATES or finished.done == finished.total:
            updated = time.monotonic()
            shown.update(bar(), raw=True)

    return add


@contextmanager
def _explained_waits(console: Console, finished: _Count) -> Iterator[None]:
    """While the run waits for the compiler, say which solver it waits for, and for how long."""
    over = threading.Event()

    def watch() -> None:
        done, named, since, printed = finished.done, list[str](), 0.0, 0.0
        while not over.wait(SECONDS_BETWEEN_LOOKS):
            subjects, now = being_compiled() if finished.done == done else [], time.monotonic()
            code = f"the code for {' and '.join(_SUBJECTS.get(name, name) for name in subjects)}"
            if subjects and not named:
                since = printed = now
                say(console, f"Compiling {code}. This is done once, and later runs reuse it.")
            elif subjects and (subjects != named or now - printed >= SECONDS_BETWEEN_LINES):
                printed = now
                say(console, f"After {now - since:.0f} s, still compiling {code}.")
            done, named = finished.done, subjects

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()


@contextmanager
def progress(console: Console, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Show progress, and give a function to call with each count of newly finished realizations."""
    finished = _Count(done, total)
    with _explained_waits(console, finished), _shown(console, finished) as add:
        yield add


@contextmanager
def _shown(console: Console, finished: _Count) -> Iterator[Callable[[int], None]]:
    printed = time.monotonic()

    def add_to_lines(count: int) -> None:
        nonlocal printed
        finished.add(count)
        if time.monotonic() - printed >= SECONDS_BETWEEN_LINES or finished.done == finished.total:
            printed = time.monotonic()
            say(console, str(finished))

    if _in_notebook() or not console.is_interactive:
        yield _notebook_bar(finished) if _in_notebook() else add_to_lines
        return
    with Progress(BarColumn(), TextColumn("{task.fields[finished]}"), console=console) as bar:
        task = bar.add_task("", total=finished.total, completed=finished.done, finished=finished)

        def add_to_bar(count: int) -> None:
            finished.add(count)
            bar.advance(task, count)

        yield add_to_bar
