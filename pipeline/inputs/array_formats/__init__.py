"""Read arrays from MATLAB, Octave, NumPy, HDF5, NetCDF and CSV files.

`open_arrays` lists everything in a file as `StoredArray` objects, which know their shape and read
their values only on request. Nothing is ever unpickled, because that could run code from the file.
"""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from pipeline.inputs.array_formats.containers import canonical_name
from pipeline.inputs.array_formats.matlab_4 import is_matlab_4, open_matlab_4
from pipeline.inputs.array_formats.matlab_5 import open_matlab_5
from pipeline.inputs.array_formats.netcdf_classic import SIGNATURES as _CLASSIC_NETCDF
from pipeline.inputs.array_formats.numpy_files import MAGIC, PICKLED, open_npy, open_npz
from pipeline.inputs.array_formats.stored import StoredArray
from pipeline.inputs.array_formats.text_files import open_csv

__all__ = ["StoredArray", "canonical_name", "open_arrays"]

_OCTAVE_SIGNATURES = (b"# Created by Octave", b"# name:", b"Octave-1-")


def _opener(path: Path) -> Callable[[Path], AbstractContextManager[dict[str, StoredArray]]]:
    """Return the function that opens this file, chosen by the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(516)
    if start.startswith(MAGIC):
        return open_npy
    if start.startswith(b"MATLAB") and start[512:] != b"\x89HDF":
        return open_matlab_5
    if start.startswith(_OCTAVE_SIGNATURES):
        raise ValueError("it is in Octave's own format: save it again with save -v7")
    if start[:1] == b"\x80" and start[1:2] in (b"\2", b"\3", b"\4", b"\5"):
        raise ValueError(PICKLED)
    if start.startswith(b"PK\3\4") and not zipfile.is_zipfile(path):
        raise ValueError("it is cut short")
    if start.startswith(b"PK"):
        return open_npz

    # These libraries are slow to import, and most runs read no file.
    from pipeline.inputs.array_formats.netcdf_files import open_netcdf_arrays

    if start.startswith(_CLASSIC_NETCDF):
        return open_netcdf_arrays

    from pipeline.inputs.array_formats import hdf5

    if start.startswith(b"MATLAB"):
        return hdf5.open_matlab_7_3
    if hdf5.is_hdf5(path):
        return open_netcdf_arrays if hdf5.is_netcdf(path) else hdf5.open_hdf5
    return open_matlab_4 if is_matlab_4(start) else open_csv


@contextmanager
def _errors_as_value_error() -> Iterator[None]:
    """Turn the various errors that libraries raise for a damaged file into `ValueError`."""
    try:
        yield
    except (ValueError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(f"it seems damaged: {error}") from error


@contextmanager
def open_arrays(path: Path) -> Iterator[dict[str, StoredArray]]:
    """Yield the file's contents by name, such as `H`, `data.H`, `H{1}` or `Data/H`.

    The format is recognised from the content, not from the extension. A file that cannot be read
    raises `ValueError`.

    >>> from scipy.io import savemat
    >>> savemat("measured.mat", {"data": {"H": [[1.0, 2.0]]}})
    >>> with open_arrays(Path("measured.mat")) as arrays:
    ...     arrays["data.H"].read().tolist()
    [[1.0, 2.0]]
    """
    with ExitStack() as stack:
        with _errors_as_value_error():
            arrays = stack.enter_context(_opener(path)(path))
        yield {
            name: replace(stored, read=_errors_as_value_error()(stored.read))
            for name, stored in arrays.items()
        }
        with _errors_as_value_error():
            stack.close()
