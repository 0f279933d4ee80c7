"""Writing a function's definition must not run any other code."""

from types import ModuleType

import pytest

from pipeline.archive.copies.definitions import NotWritable, definition_of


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
