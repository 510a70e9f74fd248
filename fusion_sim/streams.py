"""Named random streams: what one component draws never depends on another, or on the block length."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Floats, Ints

Shape = tuple[int, ...]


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


class RandomRows:
    """An endless table of random numbers, in which any row can be read at any time.

    It is drawn in pages, each from a stream of its own. `draw(rng, shape)` fills a page, and `row_shape` is the
    shape of one row.
    """

    def __init__(
        self, streams: Streams, draw: Callable[[np.random.Generator, Shape], Floats], *row_shape: int
    ) -> None:
        self._streams = streams
        self._draw = draw
        # The length of a page decides which number lands where, so a seed's samples depend on it.
        width = int(np.prod(row_shape))
        self._page_length = max(1, min(1024 * width, 2**16 // width))
        self._page_shape = (self._page_length, *row_shape)
        self._cached_number = -1
        self._cached_page: Floats = np.zeros(0)

    def _page(self, number: int) -> Floats:
        if self._cached_number != number:
            self._cached_page = self._draw((self._streams / number).generator(), self._page_shape)
            self._cached_number = number
        return self._cached_page

    def rows(self, first: int, stop: int) -> Floats:
        """Rows first … stop − 1. Do not write to the result."""
        first_page = first // self._page_length
        last_page = max((stop - 1) // self._page_length, first_page)
        if first_page == last_page:
            top = first_page * self._page_length
            return self._page(first_page)[first - top : stop - top]
        parts = []
        for number in range(first_page, last_page + 1):
            top = number * self._page_length
            parts.append(self._page(number)[max(first - top, 0) : stop - top])
        return np.concatenate(parts)
