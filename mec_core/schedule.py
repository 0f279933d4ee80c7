"""Which blocks carry data, charging or both."""

import re

MODES = ("both", "data", "charging")


def block_modes(schedule: str | tuple[str, ...], blocks: int) -> list[str]:
    """The mode of each block. `data*3` is three blocks of data, and the schedule repeats."""
    cycle: list[str] = []
    for entry in (schedule,) if isinstance(schedule, str) else schedule:
        match = re.fullmatch(rf"({'|'.join(MODES)})(?:\s*\*\s*([1-9][0-9]{{0,8}}))?", entry)
        if not match:
            raise ValueError(
                f"schedule={entry}: each entry must be one of {', '.join(MODES)}, with a count "
                "if you like, as in schedule=[both*10,data,charging*5]."
            )
        cycle += [match[1]] * min(int(match[2] or 1), blocks - len(cycle))
    return [cycle[block % len(cycle)] for block in range(blocks)]
