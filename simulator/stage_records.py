"""A flat record for each stage of a schedule, for DataFrames and CSV files."""

from typing import Any

import numpy as np

from simulator.schedule import Schedule

_RECORDED_METRICS = (
    *("input_mb", "shuffle_read_mb", "shuffle_write_mb"),
    *("gc_seconds", "fetch_wait_seconds", "spill_disk_mb"),
)


def stage_records(schedule: Schedule) -> list[dict[str, Any]]:
    """The names, times and metrics of each stage. A stage that never ran has no start or end."""
    starts, ends = np.full(len(schedule.stages), np.inf), np.zeros(len(schedule.stages))
    np.minimum.at(starts, schedule.stage, schedule.start)
    np.maximum.at(ends, schedule.stage, schedule.end)
    records = []
    for index, (application, stage) in enumerate(schedule.stages):
        ran = bool(np.isfinite(starts[index]))
        records.append(
            {
                "application": application.name,
                "application_label": application.label,
                "name": stage.name,
                "label": stage.label,
                "description": stage.description,
                "job": stage.job,
                "tasks": len(stage.tasks),
                "work": stage.work,
                "longest_task": max(stage.tasks, default=0.0),
                "start": starts.item(index) if ran else None,
                "end": ends.item(index) if ran else None,
                **{name: getattr(stage.profile, name, None) for name in _RECORDED_METRICS},
            }
        )
    return records
