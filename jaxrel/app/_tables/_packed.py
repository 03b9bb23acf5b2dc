"""Cells that stay in the bytes of their file. A Python string for each would cost more than all the checks together."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

WIDEST = 64  # bytes in a cell that is worth packing
_WORD = np.dtype("<u8")
_MASKS = (np.tri(WIDEST + 1, WIDEST + 8, -1, np.uint8) * 255).view(_WORD)  # row i keeps the first i bytes
_BATCH = 2**15  # cells whose working arrays stay in the processor's cache


def utf8(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def padded(text: str) -> np.ndarray:
    """The bytes of a text between line breaks, with room to read past its last cell."""
    return np.frombuffer(b"".join([b"\n", utf8(text), b"\n\n", bytes(WIDEST + 8)]), np.uint8)


@dataclasses.dataclass(frozen=True, eq=False)
class Packed:
    """Stands in for a flat array of strings. Each is a stretch of `padded` text with no NUL and no line break.

    An index selects as in NumPy, and gives a real array if a cell is longer than `WIDEST`. Only such a selection may
    be read as a whole.
    """

    content: np.ndarray
    begins: np.ndarray
    sizes: np.ndarray

    def __len__(self) -> int:
        return len(self.begins)

    def __getitem__(self, index: int | np.integer | slice | np.ndarray) -> Any:
        begins, sizes = self.begins[index], self.sizes[index]
        if not begins.ndim:
            return _decoded(self.content.data[begins : begins + sizes])
        if sizes.max(initial=0) <= WIDEST:
            return Packed(self.content, begins, sizes)
        stretches = map(slice, begins.tolist(), (begins + sizes).tolist())
        return np.fromiter(map(_decoded, map(self.content.data.__getitem__, stretches)), object, len(begins))

    def __iter__(self) -> Iterator[str]:
        return iter(self.tolist())

    def __eq__(self, cell: Any) -> Any:
        wanted = utf8(cell)
        same = self.sizes == len(wanted)
        for offset, byte in enumerate(wanted):
            if same.any():
                same[same] = self.content[offset:][self.begins[same]] == byte
        return same

    def __ne__(self, cell: Any) -> Any:
        return ~self.__eq__(cell)

    def batches(self) -> Iterator["Packed"]:
        for first in range(0, len(self), _BATCH):
            yield self[first : first + _BATCH]

    def words(self, spare: int = 0) -> np.ndarray:
        """A row of 8-byte words for each cell, filled up with `spare` NULs or more."""
        count = max(1, (int(self.sizes.max(initial=0)) + spare + 7) // 8)
        windows = np.ndarray(len(self.content) - 8 * count + 1, f"V{8 * count}", self.content.data, strides=(1,))
        words = windows[self.begins].view(_WORD).reshape(-1, count)
        words &= _MASKS[:, :count].take(self.sizes, axis=0)
        return words

    def text(self) -> str:
        """The cells, one a line."""
        parts = []
        for batch in self.batches():
            rows = batch.words(spare=1).view(np.uint8)
            rows[:, -1] = ord("\n")
            parts.append(rows.tobytes().translate(None, b"\0"))
        return _decoded(memoryview(b"".join(parts))[:-1])

    def tolist(self) -> list[str]:
        return self.text().split("\n") if len(self) else []

    @functools.cached_property
    def firsts(self) -> np.ndarray:
        """For each cell, the position of the first that is equal to it.

        The first cell in each slot of a hash table settles all that equal it. The others are hashed anew.
        """
        words = [np.ascontiguousarray(word) for word in self.words().T]
        firsts, left, random = np.empty(len(self), int), np.arange(len(self)), np.random.default_rng(0)
        while count := len(left):
            bits, factors = count.bit_length(), random.integers(2**64, size=len(words), dtype=np.uint64) | 1
            slots = (functools.reduce(np.add, map(np.multiply, words, factors)) >> (64 - bits)).view(np.int64)
            table = np.full(2**bits, count, np.int32)
            np.minimum.at(table, slots, np.arange(count, dtype=np.int32))
            rivals = table[slots].astype(int)
            firsts[left] = left[rivals]
            differing = np.flatnonzero(functools.reduce(np.logical_or, (word != word[rivals] for word in words)))
            left, words = left[differing], [word[differing] for word in words]
        return firsts


def _decoded(content: memoryview) -> str:
    return str(content, "utf-8", "surrogatepass")
