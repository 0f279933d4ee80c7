"""Every example in a docstring runs, and prints what the docstring shows.

Each docstring runs by itself, in an empty folder and without Ray. Its examples may use two names:
`pipeline`, and `results`, which is the Dataset that the example of `pipeline.sweep` makes. They may
also use their module's names, unless the docstring is public and users will copy from it.
"""

import ast
import contextlib
import doctest
from importlib import import_module
from pathlib import Path

import pytest
from doc_pages import without_ray

import mec_core
import mec_core.env
import pipeline

ROOT = Path(__file__).parents[1]
PUBLIC = [
    getattr(package, name)
    for package in (pipeline, mec_core, mec_core.env)
    for name in package.__all__
    if name not in ("UserError", "__version__")
]


def docstrings_with_examples():
    """The source is parsed, which also finds the docstrings of kernels and of constants."""
    for file in sorted([*ROOT.glob("mec_core/**/*.py"), *ROOT.glob("pipeline/**/*.py")]):
        if ">>>" not in (source := file.read_text(encoding="utf-8")):
            continue
        module = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for owner in ast.walk(ast.parse(source)):
            for node in ast.iter_child_nodes(owner):
                match node:
                    case ast.Expr(ast.Constant(str(text))) if ">>>" in text:
                        name = getattr(owner, "name", "")
                        yield pytest.param(
                            module, name, text, file, node.lineno, id=f"{module}:{name}"
                        )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("results")), without_ray():
        return pipeline.sweep(T_d=[20, 40], u=(30, 50, 70, 90), realizations=10)


@pytest.mark.parametrize(
    ("module", "name", "text", "file", "line"), list(docstrings_with_examples())
)
def test_an_example_prints_what_it_shows(module, name, text, file, line, results, tmp_path):
    is_public = any((thing.__module__, thing.__name__) == (module, name) for thing in PUBLIC)
    names = {"__name__": "__main__"} if is_public else dict(vars(import_module(module)))
    names |= {"pipeline": pipeline, "results": results}
    examples = doctest.DocTestParser().get_doctest(text, names, name, str(file), line - 1)
    assert examples.examples and not any(each.options for each in examples.examples)
    report = []
    with contextlib.chdir(tmp_path), without_ray():
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
            examples, out=report.append
        )
    assert not report, "".join(report)


def test_everything_public_has_an_example():
    assert [thing for thing in PUBLIC if ">>>" not in thing.__doc__] == []
