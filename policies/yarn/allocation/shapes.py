"""Short summaries of many container shapes, by which a search skips them all at once.

A shape is (vcores, memory, machines), where `machines` has a bit set for each machine that it may
use. Many shapes are summed up by their Pareto minimum: if one of them fits into some room, one of
the minimum does. With both amounts negated, the same functions keep the largest of many rooms.
"""

from collections.abc import Iterable
from math import inf

Shape = tuple[float, float, int]
Shapes = tuple[Shape, ...]

# A longer minimum stops telling machines apart. It then promises too much, which only costs time.
_MAX_SHAPES = 32


def union(minimum: Shapes, shapes: Iterable[Shape]) -> Shapes:
    """The minimum of both. It is `minimum` itself if the shapes add nothing."""
    for shape in shapes:
        vcores, memory, machines = shape
        for other_vcores, other_memory, other_machines in minimum:
            if other_vcores <= vcores and other_memory <= memory:
                machines &= ~other_machines
                if not machines:
                    break
        else:
            minimum = _insert(minimum, shape) if minimum else (shape,)
    return minimum


def tighten(minimum: Shapes, shapes: Iterable[Shape]) -> Shapes:
    """The minimum of just these shapes, which `minimum` covers, and never promising more."""
    tight = union((), shapes)
    return tight if union(minimum, tight) is minimum else minimum


def _insert(minimum: Shapes, shape: Shape) -> Shapes:
    vcores, memory, machines = shape
    kept = []
    for other in minimum:
        if other[0] == vcores and other[1] == memory:
            shape = vcores, memory, machines | other[2]
        elif other[0] < vcores or other[1] < memory or other[2] & ~machines:
            kept.append(other)
    kept.append(shape)
    return tuple(kept) if len(kept) <= _MAX_SHAPES else _by_size_alone(kept)


def _by_size_alone(shapes: list[Shape]) -> Shapes:
    machines = 0
    for shape in shapes:
        machines |= shape[2]
    kept: list[Shape] = []
    least = inf
    for vcores, memory, _ in sorted(shapes):
        if memory < least:
            kept.append((vcores, memory, machines))
            least = memory
    return tuple(kept)
