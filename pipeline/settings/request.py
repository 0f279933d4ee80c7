"""What a user asks for, as plain values. The command line and Python's keywords both fill it in."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mec_core.scenario import TABLES
from pipeline.errors import UserError, suggestion
from pipeline.settings.files import presets
from pipeline.settings.hydra_keys import refuse_hydra
from pipeline.settings.keys import KEYS, SCENARIO, ZIP, argument_of, is_key
from pipeline.settings.values import known_key, split, unquoted


class Setting(NamedTuple):
    """What a key is set to. The values are not checked yet: `values.read_value` does that."""

    values: list[Any]  # exactly one, unless it is a sweep
    is_sweep: bool = False


def parse_setting(key: str, text: str, exact: bool = True) -> Setting:
    """Read the text after `KEY=`. `exact` is as in `values.split`.

    >>> parse_setting("T_d", "20,0.04s")
    Setting(values=['20', '0.04s'], is_sweep=True)
    """
    if key == ZIP or key in TABLES:
        return Setting([text])
    return Setting(*split(key, text, exact))


@dataclass
class Request:
    """The presets that a user chose, and the keys that override them."""

    files: presets.Files  # every preset that could be chosen
    base: Path  # the file of settings that everything else overrides
    # The presets in the order chosen, as (group, name). A tuple of names is a sweep of scenarios,
    # and None drops the presets of that group that files bring in.
    chosen: list[tuple[str, str | tuple[str, ...] | None]] = field(default_factory=list)
    settings: dict[str, Setting | None] = field(default_factory=dict)  # None restores the default
    multirun: bool = False  # whether the user asked for a sweep, as -m does
    show_only: bool = False  # whether to print the settings instead of solving
    notes: list[str] = field(default_factory=list)
    from_scenario: list[str] = field(default_factory=list)  # the keys that a Scenario object set
    arguments: tuple[str, ...] = ()  # a command line that says the same, for the archive to record

    @classmethod
    def in_folders(
        cls,
        config_dir: str | None = None,
        config_path: str | None = None,
        config_name: str | None = None,
    ) -> "Request":
        """Begin an empty request. The arguments mean what the flags of the same names do."""
        files = presets.find_files(config_dir, config_path)
        return cls(files, presets.find_base(config_name, config_path, config_dir))

    def is_group(self, key: str) -> bool:
        """Whether `key` names a folder of presets, such as `scenario` or `experiment`."""
        return key in self.files and key not in KEYS

    def check_key(self, key: str, shown: str) -> None:
        """Refuse a key that does not exist. `shown` is its value, for the message."""
        if is_key(key) or key in (*TABLES, ZIP) or self.is_group(key):
            return
        refuse_hydra(key)
        if hint := suggestion(key, [*self.files, ZIP]):
            raise UserError(f"{key}={shown}: there is no such key.{hint}")
        owner, _, name = key.partition("_")
        is_like_other_key = suggestion(key, KEYS) not in ("", suggestion(owner, [owner]))
        if argument_of(f"{owner}.{name}") and not is_like_other_key:
            raise UserError(
                f"{key}={shown}: there is no such key. For the argument {name} of your function "
                f"in {owner}, write {owner}__{name} in Python, or {owner}.{name} in a command."
            )
        known_key(key, shown)

    def parse(self, key: str, text: str, exact: bool = True) -> Setting:
        """Read the text after `KEY=`, where the key may also be a group of presets."""
        if not self.is_group(key):
            return parse_setting(key, text, exact)
        names = presets.swept_names(unquoted(text)) if key == SCENARIO else []
        return Setting(names, True) if names else Setting([unquoted(text)])

    def set(self, key: str, setting: Setting | None) -> None:
        """Set a key or choose a preset. None undoes what files say about it, as `~KEY` does."""
        if not self.is_group(key):
            self.settings[key] = setting
        elif setting is None:
            self.chosen = [*(choice for choice in self.chosen if choice[0] != key), (key, None)]
        elif not setting.is_sweep:
            self.chosen.append((key, setting.values[0]))
        elif key == SCENARIO:
            self.chosen.append((key, tuple(setting.values)))
        else:
            raise UserError(
                f"+{key}={','.join(setting.values)}: of the presets, only scenarios can be swept. "
                "Run each by itself."
            )
