"""What `--help NAME` says about a result variable."""

from pipeline.archive.variables import VARIABLES, Variable


def _described(variable: Variable) -> str:
    unit = "no unit" if variable.unit == "1" else f"the unit {variable.unit}"
    return (
        f"{variable.meaning}. It is the result variable {variable.name}, and has {unit}. "
        "Manual: docs/archive.md and docs/glossary.md"
    )


def descriptions() -> dict[str, str]:
    """Describe each variable, under its name and under the headings of its printed columns."""
    by_heading = {
        name: _described(variable)
        for variable in reversed(VARIABLES.values())  # The first to use a heading explains it.
        for column in (variable.user_column, variable.cell_column)
        if column
        for name in (column.heading, column.heading.replace(" ", "_"))
    }
    return by_heading | {name: _described(variable) for name, variable in VARIABLES.items()}
