"""Spare Numba from working out the same operation's signature again and again.

For every `a + b` or `array[i]`, Numba tries all its definitions of that operation, and it does so
several times while it infers a kernel's types. That would be a sixth of the compile time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import types
from numba.core.types.functions import BaseFunction


@contextmanager
def remembered_signatures() -> Iterator[None]:
    """Make Numba look each signature up only once. The caller must hold Numba's compiler lock."""
    look_up = BaseFunction.get_call_type
    known: dict[Any, tuple[Any, Any]] = {}

    def get_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return look_up(function, context, args, kws)
        key = function, context, tuple(args)
        if found := known.get(key):
            signature, function._impl_keys[found[0].args] = found
            return signature
        signature = look_up(function, context, args, kws)
        if signature is not None:
            implementation = function.get_impl_key(signature)
            # An operation that Numba defines in Python is compiled with its caller's options. With
            # arrays, it matters whether these include reference counting.
            kinds = *args, signature.return_type
            on_numbers = all(isinstance(kind, types.Number | types.Boolean) for kind in kinds)
            if on_numbers or implementation is function.typing_key:
                known[key] = signature, implementation
        return signature

    BaseFunction.get_call_type = get_call_type  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        BaseFunction.get_call_type = look_up  # type: ignore[method-assign]
