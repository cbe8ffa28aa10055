"""Reads a connection in large pieces, and passes over the messages of topics that are flooding it.

One connection carries every site, in order. When a flood is noticed, the broker and the kernel already hold
tens of thousands of its messages, and leases and other sites' readings wait behind them.
"""

from collections.abc import Callable

_PIECE = 64 * 1024
_PUBLISH, _FLAGS_BUT_RETAIN = 0x30, 0xFE
_MORE_LENGTH = 0x80


class ReadBuffer:
    """`receive` is the socket's: it raises BlockingIOError when there is nothing to read."""

    def __init__(self, receive: Callable[[int], bytes]) -> None:
        self.skipped: set[bytes] = set()
        """Topics whose messages at QoS 0 are not handed on."""
        self._receive = receive
        self._data = b""
        self._at = 0

    def __len__(self) -> int:
        return len(self._data) - self._at

    def take(self, size: int, between_packets: bool) -> bytes:
        """Up to `size` bytes; none at the connection's end."""
        if self._at == len(self._data):
            self._data, self._at = self._receive(max(size, _PIECE)), 0
        if between_packets and self.skipped and self._data:
            self._skip()
            if self._at == len(self._data):
                raise BlockingIOError
        piece = self._data[self._at : self._at + size]
        self._at += len(piece)
        return piece

    def _skip(self) -> None:
        """Only packets that are here whole, and under 16 KiB: their length then takes one byte or two."""
        data, at = self._data, self._at
        while at + 3 < len(data) and data[at] & _FLAGS_BUT_RETAIN == _PUBLISH:
            length, body = data[at + 1], at + 2
            if length & _MORE_LENGTH:
                if data[body] & _MORE_LENGTH:
                    break
                length, body = length - _MORE_LENGTH + (data[body] << 7), body + 1
            topic = data[body + 2 : body + 2 + int.from_bytes(data[body : body + 2])]
            if body + length > len(data) or topic not in self.skipped:
                break
            at = body + length
        self._at = at
