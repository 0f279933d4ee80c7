"""The compile cache never gives stale or damaged code, and is not thrown away without need."""

import ast
import errno
import importlib
import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching, cpu
from numba.core.caching import IndexDataCacheFile

from mec_core.solvers import cache, internals, linking, locator, sources

TOY = {
    "__init__.py": "SCHEMES = {}\n",
    "units.py": "SCALE = 10.0\n",
    "plain.py": "from toy.kernels.energy import energy\n",
    "problem.py": """
from typing import NamedTuple
from .units import SCALE

class Constants(NamedTuple):
    nu: float
    mu: float
""",
    "kernels/__init__.py": "",
    "kernels/energy.py": """
from mec_core.solvers.jit import kernel
from toy import (  # a module (not a name of the package)
    problem,
)

@kernel
def energy(constants):
    return problem.SCALE * constants.nu + constants.mu
""",
}

NESTED = """
import numpy as np
from mec_core.solvers.jit import kernel

@kernel
def filled(size, value):
    if value < 0:
        raise ValueError("negative")
    return np.full(size, value)

@kernel
def outer(value):
    return filled(3, value) + 2 * filled(1, value)[0]
"""


def forget():
    """Leave nothing that a new process would not know."""
    for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
        del sys.modules[name]
    importlib.invalidate_caches()
    for module in sources, locator, internals:
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()


@pytest.fixture
def toy(tmp_path, monkeypatch):
    for name, text in TOY.items():
        path = tmp_path / "toy" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path / "cache")
    monkeypatch.setattr(locator, "compiled_folder", cache.compiled_folder.__wrapped__)
    monkeypatch.setattr(internals, "_reported", set())
    monkeypatch.setattr(linking._Outer, "uses_inner", True)
    yield tmp_path / "toy"
    forget()


def start(nu=1.0):
    """The toy's answer, and whether it had to be compiled."""
    forget()
    energy = importlib.import_module("toy.kernels.energy").energy
    answer = energy(sys.modules["toy.problem"].Constants(nu=nu, mu=2.0))
    return answer, bool(energy.stats.cache_misses)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_swapped_fields_recompile(toy):
    assert start() == (12, True)
    edit(toy / "problem.py", "nu: float\n    mu: float", "mu: float\n    nu: float")
    assert start() == (12, True)


@pytest.mark.parametrize("decorated", [True, False])
def test_a_constant_two_imports_away_recompiles(toy, decorated):
    if not decorated:
        edit(toy / "kernels/energy.py", "@kernel\n", "")
        edit(toy / "kernels/energy.py", ".mu\n", ".mu\nenergy = kernel(energy)\n")
    assert start() == (12, True)
    edit(toy / "units.py", "10.0", "20.0")
    assert start() == (22, True)


def test_plain_schemes_and_another_install_path_keep_the_cache(toy, monkeypatch):
    start()
    edit(toy / "__init__.py", "{}", "{'mine': 'mine'}")
    edit(toy / "plain.py", "\n", "\nSHARE = 0.5\n")
    (toy / "mine.py").write_text("from toy.problem import Constants\n")
    assert start() == (12, False)
    shutil.move(toy, toy.parent / "elsewhere" / "toy")
    monkeypatch.syspath_prepend(toy.parent / "elsewhere")
    assert start() == (12, False)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("import toy.extra", "extra.py"),
        ("import math, toy.extra as other", "extra.py"),
        ("from toy import units as u, \\\n    extra", "extra.py"),
        ("from toy.extra import *", "extra.py"),
        ("from .. import extra", "extra.py"),
        ("if True:\n    from ..extra import X", "extra.py"),
        ("from toy import SCHEMES", "__init__.py"),
        ("from . import X", "kernels/__init__.py"),
    ],
)
def test_every_form_of_import_is_followed(toy, line, file):
    (toy / "extra.py").touch()
    edit(toy / "kernels/energy.py", "@kernel", f"{line}\n@kernel")
    before = locator.compiled_folder(toy)
    (toy / file).write_text("X = 1\n")
    forget()
    assert locator.compiled_folder(toy) != before


def test_libraries_and_compiler_options_count(toy, monkeypatch):
    folders = {locator.compiled_folder(toy)}
    for library in cache.numpy, cache.llvmlite:
        monkeypatch.setattr(library, "__version__", "0")
        folders.add(locator.compiled_folder(toy))
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    assert len({*folders, locator.compiled_folder(toy)}) == 4


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_mended(toy, suffix):
    start()
    (file,) = toy.parent.glob(f"cache/*/*.{suffix}")
    random = np.random.default_rng(0)
    for how in "empty", "cut", "zero", "flip", "flip", "flip":
        whole = file.read_bytes()
        at = random.integers(len(whole))
        flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        damaged = {"empty": b"", "cut": whole[:at], "zero": bytes(len(whole)), "flip": flipped}
        file.write_bytes(damaged[how])
        assert start() == (12, True), how
        assert start() == (12, False), how


def test_code_for_other_types_under_the_same_name_is_not_run(toy):
    start(1.0), start(1)
    for_floats, for_integers = sorted(toy.parent.glob("cache/*/*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert start(1.5) == (17, True)


def test_a_full_disk_does_not_stop_a_kernel(toy, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert start() == (12, True)


def test_an_inner_kernel_is_compiled_once_into_its_caller_and_still_runs_alone(toy):
    (toy / "kernels/nested.py").write_text(NESTED)
    for cached in False, True:
        forget()
        nested = importlib.import_module("toy.kernels.nested")
        assert nested.outer(2.0).tolist() == [6, 6, 6]
        assert bool(nested.outer.stats.cache_hits) == cached
        assert len(nested.filled.inner.signatures) == (not cached)  # not one for each constant
        assert not nested.filled.signatures
    assert nested.filled(2, 1.5).tolist() == [1.5, 1.5]
    with pytest.raises(ValueError, match="negative"):
        nested.outer(-1.0)


def test_cached_code_runs_without_the_rest_of_the_compiler(toy, monkeypatch):
    (toy / "kernels/nested.py").write_text(NESTED)
    forget()
    importlib.import_module("toy.kernels.nested").outer(2.0)
    code = (
        "import sys; from toy.kernels.nested import outer\n"
        "print(outer(2.0).tolist(), 'numba.np.linalg' in sys.modules)"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    monkeypatch.setenv(cache.CACHE_VARIABLE, str(cache.cache_root()))
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed == "[6.0, 6.0, 6.0] False\n"


def test_another_users_code_is_not_run(toy, monkeypatch):
    start()
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert start() == (12, True)


def test_a_folder_that_cannot_be_written_does_not_stop_a_kernel(toy):
    (toy.parent / "cache").touch()
    assert start() == (12, True)


def _ignore_the_locator(patch):
    create = caching.CacheImpl.__init__

    def create_with_standard_locators(self, function):
        numba.config.CACHE_LOCATOR_CLASSES = ""
        create(self, function)

    patch.setattr(caching.CacheImpl, "__init__", create_with_standard_locators)


CHANGES_TO_THE_CACHE = {
    "a class is gone": lambda patch: patch.delattr(caching, "InTreeCacheLocator"),
    "a setting is gone": lambda patch: patch.delattr(numba.config, "CACHE_LOCATOR_CLASSES"),
    "a method is gone": lambda patch: patch.delattr(IndexDataCacheFile, "_load_data"),
    "a helper is gone": lambda patch: patch.delattr(IndexDataCacheFile, "_data_path"),
    "other parameters": lambda patch: patch.setattr(IndexDataCacheFile, "load", lambda self: None),
    "the locator is ignored": _ignore_the_locator,
}


@pytest.mark.parametrize("change", CHANGES_TO_THE_CACHE)
def test_a_changed_numba_runs_without_a_cache_and_is_never_stale(toy, monkeypatch, change):
    CHANGES_TO_THE_CACHE[change](monkeypatch)
    if "class" in change or "method" in change or "parameters" in change:  # checked on import
        monkeypatch.delitem(sys.modules, locator.__name__)
    with pytest.warns(RuntimeWarning, match="every run compiles") as warned:
        assert start() == (12, True)
        edit(toy / "units.py", "10.0", "20.0")
        assert start() == (22, True)
    assert len(warned) == 1


@pytest.mark.parametrize("noticed", ["on import", "while compiling"])
def test_a_changed_compiler_links_as_usual_and_still_caches(toy, monkeypatch, noticed):
    if noticed == "on import":
        monkeypatch.setitem(sys.modules, linking.__name__, None)
    else:
        monkeypatch.setattr(linking._LibraryToLink, "_finalize_final_module", lambda it: it.gone)
    (toy / "kernels/nested.py").write_text(NESTED)
    with pytest.warns(RuntimeWarning, match="compiling takes longer"):
        for cached in False, True:
            forget()
            nested = importlib.import_module("toy.kernels.nested")
            assert nested.outer(2.0).tolist() == [6, 6, 6]
            assert bool(nested.outer.stats.cache_hits) == cached


def test_a_mistake_in_a_kernel_is_not_blamed_on_numba(toy):
    edit(toy / "kernels/energy.py", "constants.mu", "constants.missing")
    with pytest.raises(numba.TypingError, match="missing"):
        start()
    assert linking._Outer.uses_inner and not internals._reported


def test_only_options_that_numba_has_are_passed(toy):
    assert hasattr(cpu.CPUTargetOptions, "no_cfunc_wrapper")
    assert internals.known_options(_nrt=False, gone=True) == {"_nrt": False}


def test_the_patterns_find_every_import_that_python_parses():
    def file_of(module):
        path = sources.PACKAGE.parent.joinpath(*module.split("."))
        files = [path.with_suffix(".py"), path / "__init__.py"]
        return next((file for file in files if file.exists()), None)

    for file in sources.PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("mec_core"):
                for name in node.names:
                    found = {file_of(f"{node.module}.{name.name}"), file_of(node.module)}
                    assert found & sources._imports(file), (file, name.name)


def test_the_real_solvers_depend_on_their_problem_and_not_on_the_list_of_schemes(tmp_path):
    def folders():
        code = (
            "from mec_core.solvers.cache import PACKAGE, compiled_folder\n"
            "for name in 'offloading', 'charging': print(compiled_folder(PACKAGE / name).name)"
        )
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, text=True
        ).split()

    here = [cache.compiled_folder(sources.PACKAGE / n).name for n in ("offloading", "charging")]
    copy = shutil.copytree(sources.PACKAGE, tmp_path / "mec_core")
    for name in "__init__", "offloading/__init__", "charging/__init__", "charging/isotropic":
        edit(copy / f"{name}.py", "\n", "\n\n")
    assert folders() == here
    edit(copy / "offloading/problem.py", "\n", "\n\n")
    offloading, charging = folders()
    assert offloading != here[0]
    assert charging == here[1]
