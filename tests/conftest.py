"""Make a whole run of the tests quick on two cores, above all when the compile cache is empty."""

import fcntl
import gc
from pathlib import Path
from unittest.mock import patch

import pytest

TESTS = Path(__file__).parent

# Each of these files is the first to need other kernels, so three processes compile side by side.
COMPILING_FILES = (
    "mec_core/program/test_fast.py",
    "mec_core/charging/test_charging.py",
    "mec_core/offloading/test_stored.py",
    "mec_core/charging/test_crowded.py",
    "mec_core/offloading/test_coupled.py",
    "mec_core/solvers/test_interpreted.py",
)
# These take longest, or wait for Ray. If one came last, the other cores would be idle meanwhile.
SLOW_FILES = (
    "pipeline/execution/test_pool.py",
    "pipeline/paper/test_paper.py",
    "test_docs.py",
    "pipeline/execution/test_cluster.py",
    "test_examples.py",
    "pipeline/campaign/test_interruption.py",
    "pipeline/test_command.py",
    "test_site.py",
    "mec_core/test_stages.py",
    "mec_core/test_resolution.py",
)


def pytest_collection_modifyitems(items):
    """Order the files. The quick tests of mec_core come last, where they fill the gaps."""
    first = [TESTS / name for name in (*COMPILING_FILES, *SLOW_FILES)]
    last = TESTS / "mec_core"
    places = {path: place for place, path in enumerate(first)}
    items.sort(key=lambda item: places.get(item.path, len(first) + item.path.is_relative_to(last)))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector from scanning the imported libraries again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def each_kernel_is_compiled_once(request, tmp_path_factory):
    """A process that needs a kernel which another is compiling waits, and then loads it."""
    if not hasattr(request.config, "workerinput"):  # There is no other process.
        yield
        return
    from mec_core.solvers.linking import _Outer

    shared_folder, compile_or_load = tmp_path_factory.getbasetemp().parent, _Outer.compile

    def in_turn(kernel, signature):
        if not _Outer.uses_inner:  # This is a second attempt, within a call that holds the lock.
            return compile_or_load(kernel, signature)
        with (shared_folder / f"{kernel.__module__}.{kernel.__name__}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return compile_or_load(kernel, signature)

    with patch.object(_Outer, "compile", in_turn):
        yield


class _CanvasWithoutPdf:
    def __init__(self, _figure):
        pass

    def print_pdf(self, file, **_options):
        file.write(b"Mark the test's module with `reads_pdf` to get a real file.")


@pytest.fixture(scope="module", autouse=True)
def pdf_only_where_it_is_read(request):
    """A run's figures are laid out and drawn as PNG, but drawing them again as PDF is left out.

    That takes over a third of a figure's time. Commands in other processes always write real files.
    """
    if request.node.get_closest_marker("reads_pdf") or TESTS / "mec_core" in request.path.parents:
        yield
        return
    with patch("pipeline.report.figures.files.FigureCanvasPdf", _CanvasWithoutPdf):
        yield
