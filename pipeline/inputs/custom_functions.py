"""Loading a user's function from a file, a module or a notebook, and sending it to workers.

The function is pickled by value, together with the user's other code and data that it refers to.
A cluster therefore needs neither the user's files nor a shared disk.
"""

import linecache
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from functools import cached_property, partial
from importlib import import_module
from importlib.util import decode_source
from numbers import Number
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import Any

from pipeline.errors import UserError, suggestion
from pipeline.inputs.by_value import PickledByValue
from pipeline.inputs.fingerprint import Fingerprint
from pipeline.inputs.signatures import Signature
from pipeline.user_modules import is_installed

Function = Callable[..., Any]

_CALLERS = r"pipeline\.|_?(frozen_)?importlib|(contextlib|copy)$"  # modules that call user code
_NOT_COPIED = (
    "cannot be copied, but each batch of realizations needs a fresh copy. Open files, locks and "
    "the like in its first call instead"
)
_offered: ContextVar[Mapping[str, Function]] = ContextVar("offered")


def noun_for(key: str, plural: bool = False) -> str:
    """Return what messages call a function that is the value of `key`.

    >>> noun_for("charging"), noun_for("policy", plural=True)
    ('scheme', 'policies')
    """
    nouns = {
        "policy": ("policy", "policies"),
        "metrics": ("metric", "metrics"),
        "constraints": ("constraints function", "constraints functions"),
        "channel": ("channel model", "channel models"),
        "harvester": ("harvester", "harvesters"),
    }
    return nouns.get(key, ("scheme", "schemes"))[plural]


def target_of(function: Function, with_keywords: bool = False) -> str:
    """Name a function as MODULE:FUNCTION. A callable object gets the name of its class.

    with_keywords: whether a `functools.partial` without a name of its own shows its keywords.

    >>> target_of(partial(round, ndigits=-1), with_keywords=True)
    'builtins:round(ndigits=-1)'
    """
    keywords: dict[str, Any] = {}
    while isinstance(function, partial) and not hasattr(function, "__name__"):
        keywords = function.keywords | keywords
        function = function.func
    name = str(getattr(function, "__name__", type(function).__name__)).replace("<lambda>", "lambda")
    plain = [f"{k}={v}" for k, v in keywords.items() if v is None or isinstance(v, Number | str)]
    name += f"({', '.join(plain)})" if with_keywords and plain else ""
    name = " ".join(name.replace(":", ";").split())  # A colon ends the module's name.
    return f"{getattr(function, '__module__', None) or '__main__'}:{name}"


@contextmanager
def offering(functions: Mapping[str, Function]) -> Iterator[None]:
    """Within this context, load these targets from `functions` instead of importing them."""
    token = _offered.set(functions)
    try:
        yield
    finally:
        _offered.reset(token)


def _user_traceback(error: BaseException) -> str:
    """Format a traceback that starts in the user's code, without the frames that called it."""
    entry = error.__traceback__
    while entry and re.match(_CALLERS, _module_of(entry.tb_frame)):
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry)).rstrip()


def _module_of(frame: Any) -> str:
    return str(frame.f_globals.get("__name__"))


def _run_file(path: Path) -> ModuleType:
    """Run a file as Python would import it. It can import the modules in its folder."""
    # A function can see its module's name, so a new prefix could change stored fingerprints.
    module = ModuleType(f"own_scheme_file_{path.stem}")
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    sys.modules[module.__name__] = module  # @dataclass looks up the module of its class here
    linecache.checkcache(str(path))
    sys.path.insert(0, str(path.parent))  # Its modules come before the working directory's.
    try:
        exec(compile(decode_source(path.read_bytes()), path, "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
    return module


def _import(place: str) -> ModuleType:
    """Import FILE.py or MODULE, or raise a UserError that says why that is impossible."""
    is_file = place.endswith(".py") or "/" in place
    path = Path(place).expanduser().absolute()
    if place == "__main__":
        raise UserError("it was defined in a script or a notebook. Run that again instead.")
    if place.endswith(".ipynb"):
        raise UserError("in a notebook, pass the function itself to pipeline.sweep.")
    if is_file and not path.is_file():
        raise UserError(f"there is no file {path}. Give FILE.py:FUNCTION or MODULE:FUNCTION.")
    try:
        return _run_file(path) if is_file else import_module(place)
    except (Exception, SystemExit) as error:
        missing = isinstance(error, ModuleNotFoundError) and f"{place}.".startswith(
            f"{error.name}."
        )
        if not is_file and (missing or not place.partition(".")[0]):
            raise UserError(
                f"there is no module {place}. Name a file as FILE.py:FUNCTION."
            ) from None
        raise UserError(f"importing it failed.\n{_user_traceback(error)}") from None


class CustomFunction(str):
    """A user's function as a value of a key.

    As a string it is the function's name, which is how it appears in a grid and in an archive.
    Calling it calls the function, here or on a worker. `CustomFunction("beams.py:sum_beam")` only
    records where the function is: none of the user's code runs before `load`.
    """

    target: str  # FILE.py:FUNCTION or MODULE:FUNCTION
    key: str = ""  # the key whose value it is, which decides what messages call it
    fingerprint: Fingerprint  # set by `load`
    arguments: Mapping[str, Any] = MappingProxyType({})  # see `WithArguments`
    _instance: Function | None = None  # of a policy that is a class, made by the first call
    _given: Function | None = None  # set by `of`
    _function: Function | None = None  # set by `load`, or on a worker by the first call

    def __new__(cls, target: str) -> "CustomFunction":
        custom = super().__new__(cls, target.rpartition(":")[2])
        custom.target = target
        return custom

    @classmethod
    def of(cls, function: Function, with_keywords: bool = False) -> "CustomFunction":
        """Wrap a function that the caller already has, so that `load` imports nothing.

        A `CustomFunction` gets a new wrapper too, because it caches a pickle that may be outdated.
        """
        if isinstance(function, WithArguments):
            custom = cls(function.target)
            custom._given = partial(function._opened(), **function.arguments)
            return custom
        if isinstance(function, CustomFunction):
            custom = cls(function.target)
            custom._given = function._given if function._function is None else function._function
            return custom
        custom = cls(target_of(function, with_keywords))
        custom._given = function
        return custom

    def renamed(self, name: str) -> "CustomFunction":
        """Return this loaded function under another name."""
        twin = str.__new__(CustomFunction, name)
        vars(twin).update(vars(self), target=f"{self.target.rpartition(':')[0]}:{name}")
        return twin

    def load(self, opened: dict[str, ModuleType]) -> None:
        """Find the function and take its fingerprint.

        `opened` caches the imported files and modules, so that each of them runs only once.
        """
        function = _offered.get({}).get(self.target, self._given)
        if function is None:
            function = self._find(opened)
        self._function, self.fingerprint = function, Fingerprint(function)

    @property
    def _is_policy_class(self) -> bool:
        """Whether the arguments go to a constructor, and the object that it makes is called."""
        function = self._opened()
        return self.key == "policy" and isinstance(getattr(function, "func", function), type)

    @cached_property
    def signature(self) -> Signature:
        """The arguments that keys can set. The function must be loaded."""
        return Signature(self._opened(), supplied=0 if self._is_policy_class else 1)

    def class_taking(self, argument: str) -> str:
        """Name the class of a policy object if its constructor takes `argument`, or return ""."""
        kind = type(self._opened())
        takes_it = self.key == "policy" and argument in Signature(kind, supplied=0).named
        return kind.__name__ if takes_it and not is_installed(kind.__module__) else ""

    def _find(self, opened: dict[str, ModuleType]) -> Function:
        place = self.target.rpartition(":")[0]
        if place not in opened:
            opened[place] = _import(place)
        function: Function | None = getattr(opened[place], self, None)
        if not callable(function):
            names = [name for name, value in vars(opened[place]).items() if callable(value)]
            hint = suggestion(self, names) or " Define it at the top level."
            raise UserError(f"{place} has no function {self}.{hint}")
        return function

    @cached_property
    def _pickled(self) -> PickledByValue:
        try:
            return PickledByValue.of(self._function)
        except Exception as error:
            raise UserError(
                f"The {noun_for(self.key)} {self} cannot be sent to workers: {error}. Make that "
                "object inside the function, or use executor=serial."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._function is not None or "_pickled" in vars(self):
            return CustomFunction, (self.target,), {"key": self.key, "_pickled": self._pickled}
        return CustomFunction, (self.target,), {"key": self.key, "_given": self._given}

    def __deepcopy__(self, memo: dict[int, Any]) -> "CustomFunction":
        """Copy a callable object with its memory, as each simulation does with its policy."""
        twin = CustomFunction(self.target)
        vars(twin).update(vars(self))
        if self._function is not None or "_pickled" in vars(self):
            with self._reporting(_NOT_COPIED):
                twin._function, twin._instance = deepcopy((self._opened(), self._instance), memo)
        return twin

    def __call__(self, *supplied: Any) -> Any:
        with self._reporting("raised an exception"):
            if not self._is_policy_class:
                return self._opened()(*supplied, **self.arguments)
            if self._instance is None:
                self._instance = self._opened()(**self.arguments)
            return self._instance(*supplied)

    @property
    def function(self) -> Function:
        """The user's function itself, once it is loaded."""
        return self._opened()

    def _opened(self) -> Function:
        """A worker unpickles here, so that a failure is reported like any other of the function."""
        if self._function is None:
            self._function = self._pickled.open()
        return self._function

    @contextmanager
    def _reporting(self, failure: str) -> Iterator[None]:
        """Turn an exception of the user's code into a UserError with the user's traceback."""
        try:
            yield
        except (Exception, SystemExit) as error:
            values = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
            who = f"the {noun_for(self.key)} {self}" + f" with {values}" * bool(values)
            raise UserError(f"{who} {failure}.\n{_user_traceback(error)}") from error


class WithArguments(CustomFunction):
    """A loaded function with the keyword arguments of one grid point.

    It has the function's name, but equals only the same function with the same arguments, so that
    grid points share no work by mistake. All grid points share one copy of the function itself.
    """

    plain: CustomFunction

    def __new__(cls, plain: CustomFunction, arguments: Mapping[str, Any]) -> "WithArguments":
        custom = str.__new__(cls, plain)
        custom.plain, custom.target, custom.key = plain, plain.target, plain.key
        custom.arguments = dict(arguments)
        return custom

    def _identity(self) -> tuple[Any, ...]:
        return str(self), *sorted(self.arguments.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WithArguments) and self._identity() == other._identity()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        return WithArguments, (self.plain, self.arguments)

    def __deepcopy__(self, memo: dict[int, Any]) -> "WithArguments":
        twin = WithArguments(deepcopy(self.plain, memo), self.arguments)
        twin._instance = deepcopy(self._instance, memo)
        return twin

    def _opened(self) -> Function:
        return self.plain._opened()
