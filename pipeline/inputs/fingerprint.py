"""A hash of a user's function, which tells whether an archive was made with the same function.

The hash covers the function's code and everything that it refers to, such as other functions,
constants and trained weights. Code from installed libraries counts by its name alone. The hash does
not depend on where the function is defined.

Comments and docstrings do not count. Archives store the hash with `METHOD`, and two hashes can be
compared only if their methods are equal.
"""

import dis
import hashlib
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from tokenize import TokenError
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pipeline.user_modules import is_installed

# Compiled code differs between versions of Python. Raise the first number with any change to what
# is hashed, or to its order.
METHOD = f"2, Python {sys.version_info.major}.{sys.version_info.minor}"

# Python's own tokenizer differs between versions, and fails on the line that holds a lambda.
_LONG_STRING = r"""(?>"{3}(?:\\.|[^\\])*?"{3}|'{3}(?:\\.|[^\\])*?'{3})"""
_SHORT_STRING = r""""(?:\\.|[^\\"\n])*"|'(?:\\.|[^\\'\n])*'"""
_COMMENT_OR_STRING = re.compile(
    rf"^[ \t]*r?{_LONG_STRING}(?=[ \t]*(?:#|$))|#[^\n]*|({_LONG_STRING}|{_SHORT_STRING})",
    re.M | re.S,
)
_SIMPLE_TYPES = (type(None), bool, int, float, complex, str, bytes, type(...))


def without_comments(source: str) -> str:
    """Remove comments, docstrings and blank lines from source code.

    >>> without_comments('mark = "#"  # a comment')
    'mark = "#"'
    """
    lines = _COMMENT_OR_STRING.sub(lambda match: match[1] or "", source).splitlines()
    return "\n".join(line.rstrip() for line in lines if line.strip())


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield `code`, and the code of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


class Fingerprint:
    """The result of walking through a function and everything that it refers to.

    `sha256` is the hash. `source` is the source code and the numeric constants, for people to read.
    `modules` and `files` name the user's modules and source files that the walk reached.
    """

    def __init__(self, function: Any) -> None:
        self._package = str(getattr(function, "__module__", "")).partition(".")[0]
        self._hash = hashlib.sha256()
        self._seen: dict[int, Any] = {}  # holding an object stops Python from reusing its id
        self._texts: dict[str, None] = {}  # an ordered set of the pieces of `source`
        self.modules: set[str] = set()
        self.files: set[str] = set()
        self._visit(function)
        self.sha256, self.source = self._hash.hexdigest(), "\n".join(self._texts)

    def _add(self, *words: object) -> None:
        self._hash.update(repr(words).encode())

    def _is_user_module(self, module: Any) -> bool:
        """Whether the module's code is hashed. If so, this also adds it to `modules`.

        That holds for the function's package even if it is installed. A `functools.partial` claims
        to come from functools, which is not the user's.
        """
        name = str(module)
        in_same_package = name.partition(".")[0] == self._package and self._package != "functools"
        if is_installed(name) and not in_same_package:
            return False
        self.modules.add(name)
        return True

    def _visit(self, value: Any) -> None:
        """Add any value to the hash. An object is walked only once, so that cycles end."""
        if type(value) in _SIMPLE_TYPES:
            self._add(value)
        elif type(value) is tuple:
            self._add(len(value))
            for item in value:
                self._visit(item)
        elif isinstance(value, set | frozenset):  # their order differs between processes
            self._add(sorted(Fingerprint(item).sha256 for item in value))
        elif isinstance(value, ModuleType):
            self._add(self._is_user_module(value.__name__) or value.__name__)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self._visit_object(value)
        else:
            self._add("again")

    def _visit_object(self, value: Any) -> None:
        if isinstance(value, FunctionType) and self._is_user_module(value.__module__):
            self._visit_function(value)
        elif isinstance(value, type) and self._is_user_module(value.__module__):
            members = vars(value).items()
            self._visit(value.__bases__)
            self._visit(tuple((n, m) for n, m in members if callable(m) or not n.startswith("__")))
        elif isinstance(value, property):
            self._visit(value.fget)
        elif isinstance(value, FunctionType | type):
            self._add(value.__qualname__)
            self._visit(getattr(value, "__wrapped__", None))
        elif callable(value) and hasattr(value, "__wrapped__") and not inspect.ismethod(value):
            self._visit(value.__wrapped__)  # a function decorated by Numba or functools.cache
        else:
            self._visit_data(value)

    def _visit_data(self, value: Any) -> None:
        """Hash an array or a tensor by its bytes, and other objects by what pickle would save."""
        with suppress(Exception):
            if hasattr(value, "__array__"):
                array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
                if array.dtype != object:
                    self._add(array.dtype.str, array.shape)
                    return self._hash.update(array.tobytes())
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # it cannot be pickled, like an open file
            return self._visit(getattr(value, "__func__", type(value)))
        parts = [reduced] if isinstance(reduced, str) else reduced
        self._visit(tuple(tuple(part) if isinstance(part, Iterator) else part for part in parts))

    def _visit_function(self, function: FunctionType) -> None:
        codes = list(_code_objects(function.__code__))
        self.files.add(function.__code__.co_filename)
        referenced = self._referenced_values(function, codes)
        for name, value in referenced.items():
            if isinstance(value, int | float | complex):
                self._texts[f"{name.lstrip('.')} = {value!r}\n"] = None
        with suppress(OSError, TokenError):  # A function typed at a prompt has no source.
            text = textwrap.dedent(inspect.getsource(function.__code__))
            if function.__code__.co_name != "<lambda>":  # Its line may hold the run's other keys.
                self._add(without_comments(text))
            self._texts[text] = None
        # The file may have changed since it was imported, so hash the compiled code too.
        for code in codes:
            steps = list(dis.get_instructions(code))
            operators = [step.argrepr for step in steps if step.opname.endswith("_OP")]
            # No instruction loads a docstring.
            constants = [
                code.co_consts[step.arg or 0] for step in steps if step.opcode in dis.hasconst
            ]
            constants += [step.argval for step in steps if step.opname == "LOAD_SMALL_INT"]
            self._add(code.co_names, operators)
            self._visit(tuple(c for c in constants if not isinstance(c, CodeType)))
        self._visit((tuple(referenced.items()), function.__defaults__, function.__kwdefaults__))

    def _referenced_values(self, function: FunctionType, codes: list[CodeType]) -> dict[str, Any]:
        """Find the globals and closure variables that a function uses, by name.

        What it may reach as an attribute of one of the user's modules is listed as ".name".
        """
        names = sorted({name for code in codes for name in code.co_names})
        found = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(codes[0].co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable has no value yet
                found[name] = cell.cell_contents
        for module in [value for value in found.values() if isinstance(value, ModuleType)]:
            if self._is_user_module(module.__name__):
                found |= {f".{name}": vars(module)[name] for name in names if name in vars(module)}
        return found
