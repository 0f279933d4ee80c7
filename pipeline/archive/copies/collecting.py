"""Find the files that a study needs, and choose the name of each one's copy."""

import ast
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import resolve_name
from itertools import count
from pathlib import Path, PurePosixPath

from pipeline.archive.copies.definitions import NotWritable, definition_of
from pipeline.archive.disk.folder import format_bytes
from pipeline.inputs.custom_functions import CustomFunction
from pipeline.settings.keys import RUN_KEYS, field_of
from pipeline.settings.schemes import custom_functions
from pipeline.settings.study import Study
from pipeline.user_modules import is_installed

MOST_BYTES = 10 * 2**20  # A larger file is not copied.


@dataclass
class Collected:
    """The copies to write. Names are paths relative to the folder of copies."""

    files: dict[str, bytes] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)  # by the path or KEY=FILE:FUNCTION
    lacking: list[str] = field(default_factory=list)

    def add(self, files: dict[str, bytes]) -> str:
        """Add files that belong together, and return the name of the first.

        If one of their names is taken by another file, they all go into a numbered subfolder.
        """
        prefixes = ("" if number == 1 else f"{number}/" for number in count(1))
        prefix = next(
            prefix
            for prefix in prefixes
            if all(self.files.get(prefix + name, data) == data for name, data in files.items())
        )
        self.files |= {prefix + name: data for name, data in files.items()}
        return prefix + next(iter(files))

    def read(self, path: Path, needed_by: str) -> bytes | None:
        """Return a small file's content, or note that the folder will lack the file."""
        try:
            if (size := path.stat().st_size) <= MOST_BYTES:
                return path.read_bytes()
            reason = f"at {format_bytes(size)}, it is too large to copy"
        except OSError as error:
            reason = f"it could not be read ({error.strerror})"
        self.lacking.append(f"{path.absolute()}, which {needed_by} needs: {reason}.")
        return None


def _imported_modules(tree: ast.AST, package: str) -> Iterator[str]:
    """Yield the name of every module that the code may import, and of the packages above it."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                module = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{module}.{alias.name}" for alias in node.names]
        for parts in (name.split(".") for name in names):
            yield from (".".join(parts[:length]) for length in range(1, len(parts) + 1))


def _file_of(module: str, beside: Path | None) -> Path | None:
    """Return the source of one of the user's modules. It may not have been imported yet."""
    if module in sys.modules:
        file = None if is_installed(module) else vars(sys.modules[module]).get("__file__")
        return Path(file) if file and module != "__main__" else None
    stem = (beside.parent if beside else Path()).joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)


def _mentioned_files(tree: ast.AST, folder: Path) -> Iterator[str]:
    """Yield each text in the code that is the path of a file, such as that of trained weights."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            with suppress(OSError, ValueError):  # It is too long for a path.
                if (folder / node.value).is_file():
                    yield node.value


def _with_imports(
    name: str, code: bytes, origin: Path | None, found: Collected
) -> dict[str, bytes]:
    """Return a Python file with the user's modules that it imports, and the data beside them."""
    files, pending = {name: code}, [(name, origin)]
    while pending:
        name, origin = pending.pop()
        try:
            tree = ast.parse(files[name])
        except (SyntaxError, ValueError):  # It was edited since it was imported.
            continue
        parent = PurePosixPath(name).parent
        for module in _imported_modules(tree, ".".join(parent.parts)):
            if path := _file_of(module, origin):
                ending = "/__init__.py" if path.name == "__init__.py" else ".py"
                copy = module.replace(".", "/") + ending
                if copy not in files and (content := found.read(path, name)) is not None:
                    files[copy] = content
                    pending.append((copy, path))
        # Only a path from `__file__` leads to a copy. Any other starts at the working directory.
        beside = origin.parent if origin and b"__file__" in files[name] else None
        for text in _mentioned_files(tree, beside) if beside else ():
            is_inside = not Path(text).is_absolute() and ".." not in Path(text).parts
            if not beside or not is_inside:
                found.lacking.append(f"{text}, which {name} names.")
            elif (content := found.read(beside / text, name)) is not None:
                files[str(parent / text)] = content
        for text in _mentioned_files(tree, Path()):
            if not beside or not (beside / text).is_file():
                found.lacking.append(f"{Path(text).absolute()}, which {name} names.")
    return files


def _add_function(key: str, function: CustomFunction, found: Collected) -> None:
    place, _, name = function.target.rpartition(":")
    origin, code = None, None
    if place.endswith(".py") or "/" in place:
        origin = Path(place).expanduser().absolute()
        file, code = origin.name, found.read(origin, key)
    else:
        file = re.sub(r"\W+", "_", f"{key}_{name}", flags=re.ASCII).rstrip("_") + ".py"
        try:
            code = definition_of(name, function.function).encode()
        except NotWritable as reason:
            found.lacking.append(
                f"the function {name} of {key}, since {reason}. To have it copied, define it in a "
                f"file and give {key}=FILE.py:FUNCTION."
            )
    if code is not None:
        copy = found.add(_with_imports(file, code, origin, found))
        found.places[f"{key}={function.target}"] = f"{copy}:{name}"


def collect(study: Study) -> Collected:
    """Return the copies of a study's input files and custom functions."""
    found = Collected()
    for key in (key for key in RUN_KEYS if key.endswith(".path")):
        value = getattr(study.run, field_of(key))
        for given in (value,) if isinstance(value, str) else value or ():
            path = Path(given).expanduser()
            if (content := found.read(path, key)) is None:
                continue
            channels = study.channels if key == "channel.path" else None
            if channels and channels.sha256 != hashlib.sha256(content).hexdigest():
                found.lacking.append(f"{path.absolute()}, which takes its values from other files.")
            else:
                found.places[given] = found.add({path.name: content})
    for key, function in dict.fromkeys(custom_functions(study.grid, study.run)):
        _add_function(key, function, found)
    found.lacking = list(dict.fromkeys(found.lacking))
    return found
