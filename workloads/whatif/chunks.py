"""The what-ifs `--chunks` and `--buffer`."""

from workloads.chunks import has_buffers
from workloads.errors import InputError
from workloads.model import Stage, Workload
from workloads.model.checks import MAX_CHUNKS, whole_number
from workloads.model.edits import Warn, edited, silent


def with_chunks(
    workload: Workload, chunks: int | None, buffer: int | None = None, warn: Warn = silent
) -> Workload:
    """Give every stage this many chunks and this buffer. `None` keeps the stage's own value.

    >>> from workloads import load
    >>> {(stage.chunks, stage.buffer) for stage in with_chunks(load("chain"), 16, 2).stages}
    {(16, 2)}
    """
    if chunks is None and buffer is None:
        return workload
    for flag, value in ("--chunks", chunks), ("--buffer", buffer):
        if value is not None:
            whole_number(flag, "the value", value, MAX_CHUNKS)
    if not (chunks or any(stage.chunks for stage in workload.stages)):
        raise InputError("--buffer counts chunks, so it needs --chunks")

    def fields(stage: Stage) -> dict[str, int | None]:
        if not (count := chunks or stage.chunks):
            return {}
        return {"chunks": count, "buffer": buffer or stage.buffer}

    changed = edited(workload, fields)
    if buffer and not has_buffers(changed):
        # A run may assume fractional precedence later, and then the buffers do act.
        if has_buffers(changed.with_precedence("fractional")):
            warn(
                f"--buffer {buffer} applies only to runs that assume fractional precedence, "
                "because strict edges have no buffers"
            )
        else:
            warn(
                f"--buffer {buffer} changes nothing: it needs a fractional edge, "
                "and more chunks than the buffer holds"
            )
    return changed
