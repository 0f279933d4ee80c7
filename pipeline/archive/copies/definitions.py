"""Write a Python file that defines a function which was passed from a script or a notebook.

The script itself cannot serve as the copy, because importing it would run its sweep again. So the
file holds only the function's source, and the imports, constants and functions that it uses.
"""

import ast
import inspect
import linecache
import sys
import textwrap
from collections.abc import Iterator
from functools import partial
from tokenize import TokenError
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from pipeline.inputs.fingerprint import Fingerprint

MOST_ARRAY_ENTRIES = 100_000  # Arrays are written as text.
_HEADING = '"""Written by a sweep, from the script or notebook that defined the function."""\n'


class NotWritable(Exception):
    """Something that the function uses has no source. The message says what it is."""


def _is_importable(value: Any) -> bool:
    """Whether `from MODULE import NAME` gives this very function or class."""
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if not isinstance(module, str) or not isinstance(name, str) or module == "__main__":
        return False
    found = sys.modules.get(module)
    return getattr(found, "__spec__", None) is not None and getattr(found, name, None) is value


def _global_names(tree: ast.AST) -> Iterator[str]:
    """Yield the names that a definition reads and does not assign itself."""
    nodes = list(ast.walk(tree))
    assigned = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    assigned |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    read = (node.id for node in nodes if isinstance(node, ast.Name))
    yield from dict.fromkeys(name for name in read if name not in assigned)


class _File:
    """The statements of the file, each after those that it depends on."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self._defined: dict[str, Any] = {}

    def define(self, name: str, value: Any) -> None:
        """Add the statements after which `name` has a copy of `value`."""
        if name in self._defined:
            if self._defined[name] is not value:
                raise NotWritable(f"it uses two things that are both named {name}")
            return
        self._defined[name] = value
        if isinstance(value, ModuleType):
            self._add_import(f"import {value.__name__}", value.__name__, name)
        elif _is_importable(value) and name.isidentifier():
            statement = f"from {value.__module__} import {value.__name__}"
            self._add_import(statement, value.__name__, name)
        elif isinstance(value, FunctionType | type) and value.__name__ == name:
            self._add_source(name, value)
        else:
            self.assign(name, value)

    def assign(self, name: str, value: Any) -> None:
        """Add `name = ...`, after the definitions that its right side needs."""
        text = self._expression(value, name)
        target = name if name.isidentifier() else f"globals()[{name!r}]"
        self.statements.append(f"{target} = {text}")

    def _add_import(self, statement: str, imported: str, name: str) -> None:
        self.statements.append(statement if imported == name else f"{statement} as {name}")

    def _add_source(self, name: str, value: Any) -> None:
        """Add a `def` or a `class`, after the global variables that it uses."""
        try:
            source = textwrap.dedent(inspect.getsource(value))
            tree = ast.parse(source)
        except (OSError, SyntaxError, TokenError, TypeError):
            raise NotWritable(f"Python has no source of {name}") from None
        # For a function from `exec`, Python may give lines of the script, which must not run again.
        if [getattr(statement, "name", None) for statement in tree.body] != [name]:
            raise NotWritable(f"Python has no source of {name}")
        if getattr(value, "__closure__", None) and not hasattr(value, "__wrapped__"):
            raise NotWritable(f"{name} uses variables of the function that made it")
        members = vars(value).values() if isinstance(value, type) else [inspect.unwrap(value)]
        functions = (member for member in members if isinstance(member, FunctionType))
        variables = next((function.__globals__ for function in functions), {})
        for used in _global_names(tree):
            if used in variables and not used.startswith("__"):
                self.define(used, variables[used])
        # `import scipy.optimize` defines only the name scipy.
        for attribute in (node for node in ast.walk(tree) if isinstance(node, ast.Attribute)):
            if (module := ast.unparse(attribute)) in sys.modules:
                self.statements.append(f"import {module}")
        self.statements.append(f"\n{source.rstrip()}\n")
        for attribute_name, item in vars(value).items() if isinstance(value, FunctionType) else ():
            if not attribute_name.startswith("__"):
                self.statements.append(f"{name}.{attribute_name} = {self._expression(item, name)}")

    def _expression(self, value: Any, name: str) -> str:
        """Return source code that evaluates to a copy of `value`, which is part of `name`."""
        inner = partial(self._expression, name=name)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
            if value.size > MOST_ARRAY_ENTRIES:
                raise NotWritable(f"{name} holds an array of {value.size:,} numbers")
            self.define("numpy", np)
            array = f"numpy.array({inner(value.tolist())}, {value.dtype.name!r})"
            return array if isinstance(value, np.ndarray) else f"{array}[()]"
        if type(value) in (float, complex) and not np.isfinite(value):
            return f"{type(value).__name__}({str(value)!r})"
        if value is None or type(value) in (bool, int, float, complex, str, bytes, range):
            return repr(value)
        if type(value) in (list, tuple, set):
            items = f"[{', '.join(map(inner, value))}]"
            return items if type(value) is list else f"{type(value).__name__}({items})"
        if type(value) is dict:
            return "{" + ", ".join(f"{inner(k)}: {inner(v)}" for k, v in value.items()) + "}"
        if type(value) is partial:
            self.define("partial", partial)
            keywords = (f"{key}={inner(item)}" for key, item in value.keywords.items())
            return f"partial({', '.join([*map(inner, (value.func, *value.args)), *keywords])})"
        if _is_importable(value) or isinstance(value, FunctionType | type):
            if not value.__name__.isidentifier():
                raise NotWritable("it is a lambda, or uses one")
            self.define(value.__name__, value)
            return str(value.__name__)
        if _is_importable(type(value)) or not hasattr(value, "__dict__"):
            raise NotWritable(f"{name} holds an object of the class {type(value).__name__}")
        # An object of a class in the script, such as a policy with memory.
        self.define("with_attributes", with_attributes)
        return f"with_attributes({inner(type(value))}, {inner(vars(value))})"


def with_attributes(kind: type, attributes: dict[str, Any]) -> Any:
    """Make an object without calling its `__init__`. Users' copies import this function."""
    made: Any = object.__new__(kind)
    vars(made).update(attributes)
    return made


def _defines(text: str, name: str, function: Any) -> bool:
    """Whether running `text` gives a function with the same fingerprint."""
    module, file = ModuleType("copied_definition"), "copied_definition.py"
    module.__file__ = file  # Without a file it would count as a library, whose code is not hashed.
    linecache.cache[file] = 0, None, text.splitlines(keepends=True), file
    sys.modules[module.__name__] = module  # @dataclass looks up the module of its class here.
    try:
        exec(compile(text, file, "exec"), vars(module))
        return Fingerprint(vars(module)[name]).sha256 == Fingerprint(function).sha256
    except Exception:
        return False
    finally:
        del sys.modules[module.__name__], linecache.cache[file]


def definition_of(name: str, function: Any) -> str:
    """Return the text of a Python file in which `name` is `function`, or raise `NotWritable`.

    >>> print(definition_of("cents", partial(round, ndigits=2)).splitlines()[-1])
    cents = partial(round, ndigits=2)
    """
    file = _File()
    try:
        if isinstance(function, FunctionType):
            file.define(name, function)
        else:  # An object or a partial may have the name of the class or function that it uses.
            file.assign(name, function)
    except RecursionError:
        raise NotWritable("it holds an object that contains itself") from None
    text = "\n".join([_HEADING, *dict.fromkeys(file.statements)]).rstrip() + "\n"
    if not _defines(text, name, function):
        raise NotWritable("its source alone does not give the same function")
    return text
