"""Container shapes, and summaries of many shapes that let a search skip them all at once.

A *shape* is (vcores, memory, machines), where `machines` is a bit mask of the machines that the
container may use. A set of shapes is summarised by its *minimum*: the shapes that are not larger
than another one in every respect. If no shape of the minimum fits, none of the set does. With both
amounts negated, the same functions summarise the free room on many machines.
"""

from collections.abc import Iterable
from math import inf

Shape = tuple[float, float, int]
Shapes = tuple[Shape, ...]

# A longer minimum merges its masks of machines. Searches then skip less, but stay correct.
_MAX_SHAPES = 32


def union(minimum: Shapes, shapes: Iterable[Shape]) -> Shapes:
    """The minimum of the union of two sets of shapes.

    It is `minimum` itself if nothing is added.
    """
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
    """Recompute an out-of-date `minimum` from the `shapes` that are left."""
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
