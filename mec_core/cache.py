"""Where compiled code is kept."""

import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path

CACHE_VARIABLE = "MEC_CACHE_DIR"


@cache
def cache_root() -> Path:
    """The first writable place, so that a read-only install or home still compiles once."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in os.environ.get(CACHE_VARIABLE), os.path.join(user_cache, "mec-charging"):
        if place:
            try:
                os.makedirs(place, exist_ok=True)
                tempfile.TemporaryFile(dir=place).close()
                return Path(place).resolve()
            except OSError:
                continue
    return Path(tempfile.mkdtemp(prefix="mec-charging-"))


@cache
def source_digest(folder: Path) -> str:
    """A digest of the files in `folder` that hold kernels, and of how they are compiled."""
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    kernels = [source for source in sources if b"\n@kernel" in source]
    options = Path(__file__).with_name("jit.py").read_bytes()
    return hashlib.sha256(b"".join([options, *kernels])).hexdigest()[:16]


def is_compiled() -> bool:
    """Whether the solvers have run before on this machine."""
    folders = (Path(__file__).with_name(name) for name in ("offloading", "charging"))
    return all(any((cache_root() / source_digest(folder)).glob("*/*.nbi")) for folder in folders)
