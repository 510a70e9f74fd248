"""A sort for compiled loops. numba's own takes seconds to compile, and asks for memory at every call."""

from fusion_sim.arrays import Floats
from fusion_sim.compiled import inner


@inner
def sort(values: Floats) -> None:
    """Shell's sort, in place, with Knuth's gaps 1, 4, 13, 40, …. None of `values` may be NaN."""
    gap = 1
    while gap < len(values) // 9:
        gap = 3 * gap + 1
    while gap:
        for position in range(gap, len(values)):
            value = values[position]
            place = position
            while place >= gap and values[place - gap] > value:
                values[place] = values[place - gap]
                place -= gap
            values[place] = value
        gap //= 3
