"""Integer arithmetic for kernels."""

from .compiler import helper


@helper
def next_random(state: int) -> int:
    """Knuth's 64-bit linear congruential step. Only the high bits are used."""
    return state * 6364136223846793005 + 1442695040888963407


@helper
def signed(index: int) -> int:
    """An unsigned index as an int64. numba would make a float of one that meets a signed number."""
    return index


@helper
def random_below(state: int, count: int) -> int:
    """Return a number from 0 to count - 1, from the high bits of a state of `next_random`."""
    return (state >> 33 & 0x7FFFFFFF) * count >> 31
