"""Writing a function's definition must not run any other code."""

from types import ModuleType

import pytest

from pipeline.archive.copies.definitions import NotWritable, definition_of
from pipeline.inputs.fingerprint import Fingerprint


def test_a_function_from_exec_does_not_run_the_script_again(tmp_path, monkeypatch):
    ran, script = tmp_path / "ran", ModuleType("script")
    file = tmp_path / "script.py"
    file.write_text(f"open({str(ran)!r}, 'w').close()\n")
    # Python finds no file of this name, and takes the module's source in its place.
    monkeypatch.setattr("inspect.getsource", lambda _: file.read_text())
    exec(compile("def scheme(problem):\n    return problem.h\n", "cell", "exec"), vars(script))
    with pytest.raises(NotWritable, match="no source of scheme"):
        definition_of("scheme", script.scheme)
    assert not ran.exists()


def test_a_function_whose_file_is_not_python_has_a_fingerprint_but_no_copy(tmp_path):
    page, script = tmp_path / "page.md", ModuleType("script")
    script.__file__ = str(page)
    page.write_text("def scheme( and then prose\n")
    exec(compile("def scheme(problem):\n    return problem.h\n", str(page), "exec"), vars(script))
    assert len(Fingerprint(script.scheme).sha256) == 64
    with pytest.raises(NotWritable, match="no source of scheme"):
        definition_of("scheme", script.scheme)
