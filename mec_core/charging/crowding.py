"""Which cells go to Newton's method, and a way to do without it.

Archive formats 1 and 2 may hold crowded cells that coordinate ascent solved. It finds the same
total energy, but in about one such cell of a thousand, a user's energy is wrong by over 1e-3 of the
largest. Only coordinate ascent reproduces those stored results.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Newton's method is for cells of at least this many users. With fewer, coordinate ascent is about
# as fast or faster.
MIN_USERS = 20
_ALLOWED = ContextVar("newton_allowed", default=True)


def uses_newtons_method(K: int) -> bool:
    """Whether `charging=optimal` first tries Newton's method on cells of K users."""
    return K >= MIN_USERS and _ALLOWED.get()


@contextmanager
def without_newtons_method() -> Iterator[None]:
    """Make `charging=optimal` skip Newton's method, in this thread."""
    token = _ALLOWED.set(False)
    try:
        yield
    finally:
        _ALLOWED.reset(token)
