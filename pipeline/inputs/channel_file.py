"""Read measured or ray-traced channels, or their mean gains, from the user's file.

`read_channels` chooses the array, checks its size, orders its axes, and leaves out antennas and
users that have no data. docs/channels.md describes the keys and these rules.
"""

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mec_core.arrays import Array
from mec_core.parameters import spell
from mec_core.simulation.measured_channels import MeasuredChannels
from pipeline.errors import UserError, suggestion
from pipeline.inputs.array_formats import StoredArray, canonical_name, open_arrays
from pipeline.inputs.axes import PARTS as PARTS
from pipeline.inputs.axes import Axes, describe_array, notes_on_order, read_axes

AXES = ("realization", "user", "antenna")
MOST_ENTRIES = 2**28  # This many complex numbers take 4 GiB.
# A file may label the entries of its complex axis. Their initials tell which part comes first.
_IMAGINARY_FIRST = {"ri": False, "iq": False, "ir": True, "qi": True}


class Source(NamedTuple):
    """Where and how to read channels: the keys channel.path, .variable, .axes and .holds."""

    path: str
    variable: str | tuple[str, ...] | None = None
    axes: str | tuple[str, ...] | None = None
    holds: str = "channels"


@dataclass(frozen=True)
class ChannelFile(MeasuredChannels):
    """The channels that were read from a file. A snapshot is one of the file's realizations.

    Attributes:
        h: The complex channel from each user's own AP, shaped (realization, user, antenna).
            The last axis is empty if the file holds only gains.
        usable: Whether a user has no missing values and is not all zeros, (realization, user).
        sha256: The hash of the whole file, and of the values that it takes from other files.
        variable, axes: The values of these keys that were used, also if the user gave none.
        notes: Remarks for the user, such as on what was left out.
        by_ap: The value of `gain`. If it is None, there is one AP and `gain` comes from `h`.
    """

    h: Array
    usable: Array
    sha256: str
    variable: tuple[str, ...]
    axes: tuple[str, ...]
    notes: tuple[str, ...]
    by_ap: Array | None = None


def _as_tuple(value: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else value or ()


def _describe_contents(arrays: Mapping[str, StoredArray]) -> str:
    """List a file's arrays for a message, grouping similar entries of cell and struct arrays."""
    alike: dict[tuple[str, str], list[str]] = {}
    for name, stored in arrays.items():
        alike.setdefault(
            (re.sub(r"[{(][\d,]+[})]", "{}", name), describe_array(stored)), []
        ).append(name)
    return ", ".join(
        f"{names[0]} to {names[-1]} ({len(names):,} times {what})"
        if names[1:]
        else f"{names[0]} ({what})"
        for (_, what), names in alike.items()
    )


def _choose_variables(arrays: Mapping[str, StoredArray], source: Source) -> tuple[str, ...]:
    """Return the name of the array to read, or the names of its real and imaginary parts."""
    names = tuple(canonical_name(name, arrays) for name in _as_tuple(source.variable))
    contents = _describe_contents(arrays)
    if all(stored.unusable for stored in arrays.values()):
        raise UserError(
            f"channel.path={source.path}: it holds no array of numbers"
            + (f", only {contents}. Save one." if arrays else ". Save one.")
        )
    if not names and len(arrays) > 1:
        raise UserError(
            f"channel.path={source.path} holds {contents}. Choose with channel.variable=NAME, or "
            "channel.variable=[REAL,IMAG] for two parts."
        )
    names = names or tuple(arrays)
    for name in names:
        if name not in arrays:
            hint = suggestion(name, arrays) or " Name one of them."
            raise UserError(f"channel.variable={name}: the file holds only {contents}.{hint}")
        if arrays[name].unusable or 0 in arrays[name].shape:
            raise UserError(
                f"channel.variable={name}: that is no array of numbers. The file holds {contents}."
            )
    if len(names) > 2 or len({arrays[name].shape for name in names}) > 1:
        raise UserError(
            f"channel.variable={spell(names)}: give one name, or [REAL,IMAG] of one shape. "
            f"The file holds {contents}."
        )
    return names


def _check_size(name: str, stored: StoredArray, axes: Axes, source: Source) -> None:
    """Raise `UserError` if reading would take more than `MOST_ENTRIES` entries."""
    if stored.whole_only and (whole := math.prod(stored.shape)) > MOST_ENTRIES:
        raise UserError(
            f"channel.path={source.path}: {name} has {whole:,} entries, this format is only read "
            f"whole, and the limit is {MOST_ENTRIES:,}. Save a part of it, or save it as .npy, "
            "HDF5 or with -v7.3, from which channel.axes can pick a part."
        )
    entries = math.prod(axes.length(role) for role in (*AXES, "ap"))
    if entries > MOST_ENTRIES:
        raise UserError(
            f"channel.path={source.path}: {entries:,} entries of {name} are asked for, and the "
            f"limit is {MOST_ENTRIES:,}. Pick one entry of an axis with a number in channel.axes, "
            "or save a part of the array."
        )


def _read_parts(stored: list[StoredArray], axes: Axes, notes: list[str]) -> list[Array]:
    """Read one array, or a real and an imaginary part, each (realization, AP, user, antenna)."""
    parts = [part for one in stored for part in axes.arranged(one.read(axes.index))]
    if any(part.dtype.kind not in "iufc" for part in parts):
        raise ValueError("it holds no numbers")
    labels = stored[0].labels.get(axes.roles.index(PARTS), ()) if PARTS in axes.roles else ()
    initials = "".join(label.strip()[:1].lower() for label in labels)
    if labels and initials not in _IMAGINARY_FIRST:
        notes.append(f"the parts are labelled {spell(labels)}. The first is taken as the real one.")
    return parts[::-1] if _IMAGINARY_FIRST.get(initials) else parts


def _to_channels(parts: list[Array], name: str, source: Source, notes: list[str]) -> Array:
    """Combine the parts into complex channels, shaped (realization, AP, user, antenna)."""
    if len(parts) > 2 or (len(parts) == 2 and any(map(np.iscomplexobj, parts))):
        raise UserError(
            f"channel.variable={spell(source.variable or name)} with channel.axes="
            f"{spell(source.axes)}: real and imaginary parts must be two real arrays, or one with "
            f"a {PARTS} axis of length 2."
        )
    if len(parts) == 2:
        h = parts[0].astype(complex, order="C")
        h.imag = parts[1]
    else:
        h = np.ascontiguousarray(parts[0], complex)
    if not np.any(h.imag, where=np.isfinite(h)):
        notes.append(
            f"{spell(name)} has no imaginary part. If that is stored apart, use channel.variable="
            "[REAL,IMAG]. If these are power gains, use channel.holds=gains or gains_db."
        )
    return _drop_missing_antennas(h, notes)


def _drop_missing_antennas(h: Array, notes: list[str]) -> Array:
    """Remove the antennas that have only missing values, and note those that are all zeros.

    All APs must have the same number of antennas, so one that is missing at any AP is removed at
    all.
    """

    def name_antennas(chosen: Array) -> str:
        return f"antenna {', '.join(map(str, np.flatnonzero(chosen)))} (counting from 0)"

    finite = np.isfinite(h)
    missing = ~np.asarray(finite.any(axis=(0, 2)).all(axis=0))
    if missing.all():
        return h
    all_zero = ~np.any(h, axis=(0, 1, 2), where=finite) & ~missing
    if all_zero.any() and not all_zero.all():
        notes.append(
            f"{name_antennas(all_zero)} is all zeros, but counts in N. As NaN it would be left out."
        )
    if not missing.any():
        return h
    everywhere = " at every AP" * (h.shape[1] > 1)
    notes.append(f"{name_antennas(missing)} has only missing values, and is left out{everywhere}.")
    return np.compress(~missing, h, axis=-1)


def _to_gains(parts: list[Array], name: str, source: Source) -> Array:
    """Return the mean gains as power ratios, shaped (realization, AP, user)."""
    given = f"channel.holds={source.holds}"
    if len(parts) > 1 or np.any(parts[0].imag, where=np.isfinite(parts[0])):
        raise UserError(
            f"{given}: gains are one real array. For channels, leave out channel.holds."
        )
    gain = np.ascontiguousarray(parts[0].real[..., 0], float)
    if source.holds == "gains_db":
        with np.errstate(over="ignore"):
            return 10 ** (gain / 10)
    if (gain < 0).any():
        raise UserError(f"{given}: {name} has negative values. For dB, use channel.holds=gains_db.")
    return gain


def _hash(file: BufferedReader, from_other_files: list[Array]) -> str:
    """Hash the file, and the values that other files gave, wherever HDF5 found those files."""
    digest = hashlib.file_digest(file, "sha256")
    for part in from_other_files:
        for snapshot in part:
            digest.update(snapshot.tobytes())
    return digest.hexdigest()


def read_channels(source: Source) -> ChannelFile:
    """Read the part of the file that `source` selects. Its size is checked before it is read.

    >>> np.savez("hall.npz", H=np.full((8, 2, 5), 1e-3j))
    >>> channels = read_channels(Source("hall.npz", "H", ("antenna", "user", "realization")))
    >>> channels.h.shape  # (realizations, users, antennas)
    (5, 2, 8)
    """
    path, gains = Path(source.path).expanduser(), source.holds != "channels"
    notes: list[str] = []
    try:
        file = path.open("rb")
    except OSError as error:
        raise UserError(f"channel.path={source.path}: {error.strerror}. Check the path.") from None
    try:
        with file, open_arrays(path) as arrays:
            names = _choose_variables(arrays, source)
            stored, typed = [arrays[name] for name in names], _as_tuple(source.axes)
            if typed and typed[-1].isdecimal():  # A column's number counts labels too.
                stored = [one.with_all_columns or one for one in stored]
            axes, words = read_axes(names[0], stored[0], typed, gains)
            _check_size(names[0], stored[0], axes, source)
            notes += [*stored[0].notes, *notes_on_order(names[0], stored[0], words)]
            parts = _read_parts(stored, axes, notes)
            digest = _hash(file, parts if any(one.in_other_files for one in stored) else [])
    except UserError:
        raise
    except MemoryError:
        raise UserError(
            f"channel.path={source.path}: too large for this machine's memory. Pick one entry of "
            "an axis with a number in channel.axes, or save a part of the array."
        ) from None
    except Exception as error:  # Each format's library raises different errors for a damaged file.
        raise UserError(
            f"channel.path={source.path}: cannot be read ({str(error).rstrip('.')}). Arrays of "
            "numbers are read from .mat, .npy, .npz, HDF5, NetCDF and CSV files."
        ) from None
    if gains:
        measured = MeasuredChannels.from_gains(_to_gains(parts, names[0], source))
    else:
        measured = MeasuredChannels.from_channels(_to_channels(parts, names[0], source, notes))
    usable = measured.usable
    if not usable.all():
        notes.append(
            f"{np.sum(~usable):,} of the file's {usable.size:,} user channels have missing values "
            "or are all zeros, and are left out."
        )
    return ChannelFile(measured.h, usable, digest, names, words, tuple(notes), measured.gain)
