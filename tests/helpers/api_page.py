"""The sections of docs/python.md, made from the public docstrings."""

import inspect
import re
import textwrap

import mec_core
import mec_core.env
import pipeline

PACKAGES = pipeline, mec_core, mec_core.env

# The page's sections. Every name in a package's `__all__` must be in one of them.
TOPICS = {
    "Sweeps and their results": "sweep means compare draw html latex scenario UserError",
    "Scenarios and simulations": "Scenario Simulation State Decision Outcome computed_bound",
    "Networks and tasks": "draw_network measured_network Network Geometry draw_tasks",
    "Offloading": "offload offload_on_battery offloading_problem OffloadingProblem "
    "solve_offloading score_offloading OffloadingSolution",
    "Charging": "charge charging_problem ChargingProblem solve_charging score_charging "
    "ChargingSolution",
    "Offloading and charging together": "offload_and_charge joint_problem JointProblem "
    "solve_joint score_joint JointSolution",
    "Statuses": "Status Cause",
    "Gymnasium environments": "CellEnv CellVectorEnv as_policy",
}

# The public properties and methods that a class's docstring does not describe in full.
MEMBERS = {
    "Scenario": "f_m nu resolved",
    "Simulation": "step state done alongside",
    "Outcome": "served_share fully_served_share offloaded_share least_share copy",
    "Network": "own_gain",
    "ChargingSolution": "W incident_power eigenbeams",
    "JointProblem": "charging",
    "Status": "meaning",
    "Cause": "meaning",
}

# The classes that users call. They get the others from functions, or Scenario's keys from a table.
CALLED = "Simulation Decision OffloadingProblem ChargingProblem JointProblem CellEnv CellVectorEnv"

PACKAGE_OF = {
    name: package
    for package in PACKAGES
    for name in package.__all__
    if callable(getattr(package, name))
}


def _heading(name):
    """`pipeline.scenario` and `Scenario` must not share an anchor."""
    return f"pipeline.{name}" if PACKAGE_OF[name] is pipeline else name


def _link(name):
    return f"[`{name}`](#{_heading(name).replace('.', '').lower()})"


def _call(name, function):
    """Write a call with the arguments and their defaults, but without their types."""
    signature = inspect.signature(function)
    given = [p for p in signature.parameters.values() if p.name != "self"]
    bare = [p.replace(annotation=p.empty) for p in given]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def _usage(name, thing):
    """The line of code under a heading, which gives the full name and any arguments."""
    full_name = f"{PACKAGE_OF[name].__name__}.{name}"
    is_class = inspect.isclass(thing)
    code = full_name if is_class and name not in CALLED.split() else _call(full_name, thing)
    code = textwrap.fill("class " * is_class + code, 88, subsequent_indent="    ")
    return f"```python\n{code}\n```"


def _with_links(text, linked):
    """Link pages, and the first mention of each name that no argument could also have."""

    def link(match):
        name = match[1]
        if name not in PACKAGE_OF or name in linked or re.fullmatch("[a-z]+", name):
            return match[0]
        linked.add(name)
        return _link(name)

    text = re.sub(r"\bdocs/(\w+\.md)", r"[\1](\1)", text)
    return re.sub(r"`(?:mec_core\.)?(\w+)`(?!:)", link, text)


def _paragraph(text, linked):
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if text.startswith(" "):
        return f"```text\n{textwrap.dedent(text)}\n```"
    if re.match(r"\w+(, \w+)*: ", text):
        text = re.sub(r"(?m)^(\w+(?:, \w+)*):", r"- `\1`:", text).replace("\n    ", "\n  ")
    return _with_links(text, linked)


def _member(owner, name, linked):
    member = inspect.getattr_static(owner, name)
    prose = [part for part in inspect.getdoc(member).split("\n\n") if not part.startswith(">>>")]
    lead = _call(name, member) if inspect.isfunction(member) else name
    text = f"- `{lead}`: {_with_links(' '.join(prose), linked)}"
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def _entry(name):
    thing, linked = getattr(PACKAGE_OF[name], name), {name}
    parts = [_paragraph(text, linked) for text in inspect.getdoc(thing).split("\n\n")]
    examples = [part for part in parts if part.startswith("```pycon")]
    parts = [part for part in parts if part not in examples]
    if members := [_member(thing, member, linked) for member in MEMBERS.get(name, "").split()]:
        parts += ["Properties and methods:", "\n".join(members)]
    return "\n\n".join([f"### `{_heading(name)}`", _usage(name, thing), *parts, *examples])


def overview():
    """The rows of the table of contents, each (topic, package, names)."""
    return [
        [topic, f"`{PACKAGE_OF[names.split()[0]].__name__}`", ", ".join(map(_link, names.split()))]
        for topic, names in TOPICS.items()
    ]


def sections():
    missing = PACKAGE_OF.keys() - " ".join(TOPICS.values()).split()
    assert not missing, f"give {missing} a topic in {__file__}"
    parts = [[f"## {topic}", *map(_entry, names.split())] for topic, names in TOPICS.items()]
    return "\n\n".join(part for topic in parts for part in topic) + "\n"
