"""Send objects between processes without making extra copies of their arrays."""

import pickle
import select
import socket
import struct
from contextlib import suppress
from typing import Any, NamedTuple

_LENGTH = struct.Struct("<Q")
_SOCKET_BYTES = 2**22  # With a large buffer in the socket, the two ends seldom wake each other.
# Fresh memory costs more than receiving into it, so a few buffers of these sizes are used again.
_REUSED_SIZES = range(2**18, 2**24)
_MOST_REUSED = 8


class Pickled(NamedTuple):
    """A pickled object whose arrays are held as out-of-band buffers (pickle protocol 5).

    `head` is the pickle itself, and `buffers` are the arrays' memory. Ray and `Connection` send the
    buffers without copying them, and need not import the object's classes to pass it on.
    """

    head: bytes
    buffers: list[Any]

    @classmethod
    def of(cls, value: object, apart_from: int = 0) -> "Pickled":
        """Pickle `value`. Arrays of fewer than `apart_from` bytes are copied into `head`."""
        buffers: list[pickle.PickleBuffer] = []

        def copy_into_head(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < apart_from:
                return True
            buffers.append(buffer)
            return False

        return cls(pickle.dumps(value, 5, buffer_callback=copy_into_head), buffers)

    @property
    def nbytes(self) -> int:
        return len(self.head) + sum(memoryview(buffer).nbytes for buffer in self.buffers)

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickling gives memory views, which cannot be pickled again as they are.
        return Pickled, (self.head, [pickle.PickleBuffer(buffer) for buffer in self.buffers])

    def open(self) -> Any:
        """Unpickle the object. Its large arrays share their memory with `buffers`."""
        return pickle.loads(self.head, buffers=self.buffers)


def _is_viewed(buffer: bytearray) -> bool:
    """Whether an array or a view shares the buffer's memory. Python then refuses to resize it."""
    try:
        buffer.append(buffer.pop())
    except BufferError:
        return True
    return False


class Connection:
    """One end of a socket pair, which sends and receives Python objects.

    It replaces the pipes of `multiprocessing`, which would copy each result four times.
    """

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._reused: list[bytearray] = []
        with suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)

    @property
    def closed(self) -> bool:
        return self._socket.fileno() < 0

    def close(self) -> None:
        self._socket.close()
        self._reused = []

    def poll(self, seconds: float) -> bool:
        """Wait up to `seconds`, and return whether a message has begun or the other end closed."""
        poller = select.poll()
        poller.register(self._socket, select.POLLIN)
        return bool(poller.poll(1000 * seconds))

    def send(self, message: object) -> None:
        """Send the preamble's length, the preamble (pickle and buffer sizes), and each buffer."""
        head, buffers = Pickled.of(message)
        views = [buffer.raw() for buffer in buffers]
        preamble = pickle.dumps((head, [view.nbytes for view in views]))
        for part in _LENGTH.pack(len(preamble)) + preamble, *views:
            self._socket.sendall(part)

    def recv(self) -> Any:
        """Wait for the next message and return it. Raise `EOFError` if the other end has closed."""
        (length,) = _LENGTH.unpack(self._read(_LENGTH.size))
        head, sizes = pickle.loads(self._read(length))
        return Pickled(head, [self._read(size) for size in sizes]).open()

    def _memory(self, size: int) -> memoryview:
        """Return `size` bytes that nothing else uses."""
        if size not in _REUSED_SIZES:
            return memoryview(bytearray(size))
        free = (each for each in self._reused if len(each) >= size and not _is_viewed(each))
        if (buffer := next(free, None)) is None:
            buffer = bytearray(size + size // 16)  # The next result may be a little larger.
            self._reused = [buffer, *self._reused][:_MOST_REUSED]
        return memoryview(buffer)[:size]

    def _read(self, size: int) -> memoryview:
        rest = data = self._memory(size)
        while rest:
            if not (count := self._socket.recv_into(rest, 0, socket.MSG_WAITALL)):
                raise EOFError
            rest = rest[count:]
        return data
