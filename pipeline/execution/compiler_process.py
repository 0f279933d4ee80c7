"""Compile one kernel into the cache in a child process, while the parent goes on solving.

A thread could not do this, because Numba's compiler is written in Python and needs the interpreter.
The child has its parent's priority: on a machine that the workers fill, a lower one would never let
it finish. It exits when its standard input closes, which happens however the parent ends. A cache
file that it leaves unfinished is never loaded (see `mec_core.solvers.checked_files`).
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from mec_core.solvers.cache import CACHE_VARIABLE, cache_root
from pipeline.execution.environment import ONE_THREAD


class CompilerProcess:
    """A child process that compiles `kernel` for the Numba types `arguments`.

    It inherits the open file `lock`, so a `flock` on that file lasts until the child has ended.
    """

    def __init__(self, kernel: Any, arguments: tuple[Any, ...], lock: IO[str]) -> None:
        request = pickle.dumps((kernel.__module__, kernel.__name__, arguments))
        variables = {
            **os.environ,
            **ONE_THREAD,
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            CACHE_VARIABLE: str(cache_root()),
        }
        # The child's errors are not shown. If it fails, the parent compiles and meets them itself.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=variables,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[lock.fileno()],
        )
        assert self._process.stdin
        with suppress(BrokenPipeError):
            # The request is pickled twice, so that the child can read it before its slow imports.
            pickle.dump(request, self._process.stdin)

    def stop(self) -> None:
        """End the child at once, if it is still running."""
        with self._process:
            self._process.kill()


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _compile_request() -> None:
    request = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    module, name, arguments = pickle.loads(request)
    getattr(import_module(module), name).compile(arguments)
    os._exit(0)  # Python's orderly exit would hold the lock while it frees Numba's objects.


if __name__ == "__main__":
    _compile_request()
