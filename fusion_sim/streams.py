"""Named random streams: what one component draws never depends on another, or on the block length."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion_sim.arrays import Floats, Ints


@dataclass(frozen=True)
class Streams:
    """A node in a tree of random streams. `streams / "noise" / 3` is a node below it."""

    seed: int
    path: tuple[str | int, ...] = ()

    def __truediv__(self, name: str | int) -> "Streams":
        return Streams(self.seed, (*self.path, name))

    def _entropy(self) -> int:
        return int.from_bytes(hashlib.sha256(repr((self.seed, self.path)).encode()).digest()[:16], "big")

    def generator(self) -> np.random.Generator:
        """This node's generator, at its start."""
        return np.random.Generator(np.random.SFC64(self._entropy()))

    def uniform(self, keys: Ints) -> Floats:
        """One number in [0, 1) for each integer key, in any order of asking (the SplitMix64 mixer)."""
        z = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(self._entropy() >> 64)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


class Tape:
    """An endless table of random rows with random access. It is drawn in pages, each from its own stream."""

    def __init__(
        self, streams: Streams, draw: Callable[[np.random.Generator, Any], Any], *shape: int
    ) -> None:
        self._streams, self._draw, self._shape = streams, draw, shape
        width = int(np.prod(shape))
        self._length = max(1, min(1024 * width, 2**16 // width))
        self._cached: tuple[int, Any] = (-1, None)

    def _page(self, number: int) -> Any:
        if self._cached[0] != number:
            rng = (self._streams / number).generator()
            self._cached = (number, self._draw(rng, (self._length, *self._shape)))
        return self._cached[1]

    def rows(self, start: int, stop: int) -> Any:
        """Rows `start` to `stop`, exclusive. Do not write to the result."""
        first, length = start // self._length, self._length
        parts = [
            self._page(number)[max(start - number * length, 0) : stop - number * length]
            for number in range(first, max((stop - 1) // length, first) + 1)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
