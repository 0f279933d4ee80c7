"""Read a command line into a `Request`."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from pipeline.errors import UserError, suggestion
from pipeline.invocation import command_name
from pipeline.settings.hydra_keys import FOLDERS, SWEEP, unused_folder
from pipeline.settings.keys import SCENARIO, ZIP, is_key, is_model_key
from pipeline.settings.request import Request


def _name_in(argument: str) -> str:
    return argument.partition("=")[0].lstrip("+~").strip()


def key_in(argument: str) -> str:
    """Return the key that `KEY=VALUE` or `~KEY` sets. Hydra's output folders both set `out`."""
    return "out" if _name_in(argument) in FOLDERS else _name_in(argument).removeprefix(SWEEP)


def with_out(arguments: Iterable[str], out: Path | None) -> tuple[str, ...]:
    """Replace the output folder in a command line, or remove it if `out` is None."""
    # A bare word "out" is the value of a flag, as in `--config-dir out`.
    others = (word for word in arguments if key_in(word) != "out" or word == "out")
    return (*others, f"out={out}") if out else tuple(others)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. Keys are given as KEY=VALUE; --help keys lists them.")


def parse_flags(arguments: list[str]) -> argparse.Namespace:
    """Separate the flags from the words `KEY=VALUE` and `~KEY`, which go into `overrides`."""
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-cd", "--config-dir", action="append", default=[])
    parser.add_argument("-cp", "--config-path")
    parser.add_argument("-cn", "--config-name")
    parser.add_argument("-c", "--cfg", choices=["job"])
    options = parser.parse_intermixed_args(arguments)
    for override in options.overrides:
        if override.startswith("~") and "=" in override:
            raise UserError(f"{override}: write ~{key_in(override)} alone, which unsets it.")
        if "=" not in override and not override.startswith("~"):
            if suggestion(override, ["plot", "paper"]):
                raise UserError(
                    f"{override}: expected KEY=VALUE. The subcommands are "
                    f"`{command_name('plot')}` and `{command_name('paper')}`, before any key."
                )
            raise UserError(
                f"{override}: expected KEY=VALUE. Leave no spaces in it, as in T_d=20ms or "
                "K=4,10, or put quotes around the whole."
            )
    unused = unused_folder(map(_name_in, options.overrides), options.multirun)
    options.overrides = [word for word in options.overrides if _name_in(word) != unused]
    return options


def read_help_request(arguments: list[str]) -> tuple[str | None, str | None, str | None]:
    """Return the word after --help, and the folders of --config-dir and --config-path.

    Everything else is ignored, so that --help can be added to any command.

    >>> read_help_request(["K=4", "--help", "T_d"]), read_help_request(["--help", "K=4"])
    (('T_d', None, None), (None, None, None))
    """
    parser = _Parser(add_help=False, allow_abbrev=False)
    for flags in ("-h", "--help"), ("-cd", "--config-dir"), ("-cp", "--config-path"):
        parser.add_argument(*flags, nargs="?")
    parser.add_argument("-c", nargs="?")  # Otherwise it would be taken for the start of -cd or -cp.
    options, _ = parser.parse_known_args(arguments)
    word = options.help or ""
    is_setting = "=" in word or word.startswith("~")
    return None if is_setting else word.lstrip("+") or None, options.config_dir, options.config_path


def _notes_on_repeats(options: argparse.Namespace) -> list[str]:
    """Write a note for each argument that a later one replaces."""
    given = [("--config-dir", f"--config-dir {folder}") for folder in options.config_dir]
    words = [(key_in(word), word.lstrip("+")) for word in options.overrides]
    given += [(key, word) for key, word in words if is_key(key) or key == ZIP]
    last = dict(given)
    return [f"{last[key]} replaces the earlier {word}." for key, word in given if word != last[key]]


def read_arguments(arguments: list[str], exact: bool = True) -> Request:
    """Read the words after `python -m pipeline`. `exact` is as in `values.split`.

    >>> read_arguments(["-m", "K=2,4"]).settings
    {'K': Setting(values=['2', '4'], is_sweep=True)}
    """
    options = parse_flags(arguments)
    config_dir = options.config_dir[-1] if options.config_dir else None
    request = Request.in_folders(config_dir, options.config_path, options.config_name)
    request.multirun, request.show_only = options.multirun, bool(options.cfg)
    request.notes, request.arguments = _notes_on_repeats(options), tuple(arguments)
    for word in options.overrides:
        key, text = key_in(word), word.partition("=")[2]
        request.check_key(key, text)
        setting = None if word.startswith("~") else request.parse(key, text, exact)
        can_be_swept = is_model_key(key) or key == SCENARIO
        if setting and setting.is_sweep and can_be_swept and not options.multirun:
            raise UserError(f"{word}: this is a sweep, so add -m to the command.")
        request.set(key, setting)
    return request
