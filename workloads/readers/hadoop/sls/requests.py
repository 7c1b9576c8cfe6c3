"""Turns the container requests of an SLS job, written out or drawn at random, into stages."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from workloads.model import Stage
from workloads.readers.hadoop.settings import ContainerSize
from workloads.readers.interface import Context

OPPORTUNISTIC_WARNING = "opportunistic containers are simulated as guaranteed ones"


class ContainerRequest(NamedTuple):
    """What the containers of one stage have in common."""

    kind: str
    size: ContainerSize
    delay: float = 0.0
    priority: int = 0
    """A request with a lower number is served first."""


def count_requests(
    requests: Mapping[ContainerRequest, int], copies: int, context: Context, *, kept: bool = False
) -> None:
    """Count `copies` of a job against the limits, given how many containers each request has."""
    kinds = Counter(request.kind for request in requests)
    context.count(
        tasks=copies * sum(requests.values()),
        stages=copies * max(1, len(requests)),
        edges=copies * kinds["map"] * kinds["reduce"],
        kept=kept,
    )


def request_stages(
    work: Mapping[ContainerRequest, Sequence[float]],
    *,
    mapreduce: bool,
    extra_fields: Mapping[ContainerRequest, Mapping[str, Any]] | None = None,
) -> list[Stage]:
    """Build one stage for each request. `extra_fields` holds further fields of `Stage`.

    SLS's MapReduce master asks for reduces once all maps have ended.
    """
    result = []
    uses: Counter[str] = Counter()
    maps = []
    for request in sorted(work, key=lambda request: (request.priority, request.kind != "map")):
        uses[request.kind] += 1
        name = request.kind
        if uses[name] > 1:
            name += f"#{uses[name]}"
        if request.kind == "map":
            maps.append(name)
        result.append(
            Stage(
                name,
                work[request],
                after=dict.fromkeys(maps, 0.0) if mapreduce and request.kind == "reduce" else {},
                vcores=request.size.vcores,
                memory_mb=request.size.memory_mb,
                delay=request.delay,
                **(extra_fields or {}).get(request, {}),
            )
        )
    return result


def container_kind(text: str | None) -> str:
    """A container's type as a stage's name."""
    kind = (text or "map").strip().lower()
    return kind if kind in ("map", "reduce", "stream") else "container"
