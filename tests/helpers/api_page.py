"""The sections of docs/python.md, made from the public docstrings."""

import inspect
import re
from dataclasses import is_dataclass

import mec_core
import mec_core.env
import pipeline

PUBLIC = {
    "pipeline": [
        getattr(pipeline, name)
        for name in ("sweep", "means", "compare", "draw", "html", "latex", "scenario")
    ],
    "mec_core": [getattr(mec_core, name) for name in sorted(mec_core.__all__, key=str.lower)],
    "mec_core.env": [getattr(mec_core.env, name) for name in mec_core.env.__all__],
}


def _call(thing):
    if is_dataclass(thing) or inspect.isclass(thing):
        return thing.__name__
    signature = inspect.signature(thing)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return (
        f"{thing.__name__}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    )


def _paragraph(text):
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if re.match(r"\w+(, \w+)*: ", text):
        return re.sub(r"(?m)^(\w+(?:, \w+)*):", r"- `\1`:", text).replace("\n    ", "\n  ")
    if text.startswith(" "):
        return f"```text\n{inspect.cleandoc(chr(10) + text)}\n```"
    return text


def sections(package):
    def section(thing):
        paragraphs = map(_paragraph, inspect.getdoc(thing).split("\n\n"))
        return "\n\n".join([f"### `{_call(thing)}`", *paragraphs]) + "\n"

    return "\n".join(map(section, PUBLIC[package]))
