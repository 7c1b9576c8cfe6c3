"""The arrays behind the pictures, against sums worked out segment by segment."""

from dataclasses import replace

import numpy as np
import pytest

from experiments import run
from experiments.analysis.containers import containers, vcore_unit
from experiments.analysis.progress import Edge, Progress
from experiments.analysis.usage import time_range, usage
from experiments.output.plots import gantt_layout
from simulator import Schedule
from simulator.schedule import KINDS, LOST, SETUP, WAIT, WORK
from tests.experiments.schedules import Restless, eventful, two_jobs
from workloads import Application, InputError, Machine, Stage, Workload


@pytest.fixture(scope="module", params=range(24))
def schedule(request):
    return eventful(request.param).schedule


def held(schedule):
    """Each segment's vcore-seconds."""
    vcores = np.array([schedule.stages[stage][1].vcores for stage in schedule.stage])
    return vcores * (schedule.end - schedule.start)


@pytest.mark.parametrize("steps", [3, 10_000])
def test_usage_adds_up_to_the_vcore_seconds_of_each_kind(schedule, steps):
    used = usage(schedule, steps)
    expected = np.bincount(schedule.kind, held(schedule), len(KINDS))
    assert used.vcores @ np.diff(used.times) == pytest.approx(expected)
    assert len(used.times) <= steps + 1


def test_bars_stay_in_their_row_never_overlap_and_have_their_vcores(schedule):
    layout = gantt_layout.rows(schedule)
    segment, top, height = gantt_layout.bars(schedule, layout)
    row = np.searchsorted(layout.machine, schedule.machine[segment])
    assert (top > row).all() and (top + height < row + 1).all()
    start, end = schedule.start[segment], schedule.end[segment]
    at_once = (start[:, None] < end) & (start < end[:, None])
    level = (top[:, None] < top + height - 1e-9) & (top < (top + height)[:, None] - 1e-9)
    assert np.array_equal(at_once & level, np.eye(len(segment), dtype=bool))
    area = height / gantt_layout.FILL * layout.vcores[row] * (end - start)
    assert np.bincount(segment, area) == pytest.approx(held(schedule))


def test_cells_add_up_to_all_vcore_seconds(schedule):
    layout, times = gantt_layout.rows(schedule), np.linspace(*time_range([schedule]), 8)
    grid = gantt_layout.cells(schedule, layout, schedule.stage, times, most=2)
    capacity = np.bincount(np.arange(len(layout.vcores)) // grid.rows_each, layout.vcores)
    assert capacity @ grid.share @ np.diff(times) == pytest.approx(held(schedule).sum())


def test_curves_reach_one_though_work_was_lost_and_followers_keep_to_their_limit(schedule):
    progress = Progress(schedule)
    for stage in progress.stages(100):
        assert progress.curve(stage, 1000).progress[-1] == pytest.approx(1)
    for edge in progress.edges(100):
        trail = progress.trail(edge, 6)
        assert not (trail.follower > trail.limit + 1e-9).any()


def test_a_follower_trails_its_lead():
    progress = Progress(two_jobs().schedule)
    assert progress.edges(5) == [Edge(0, 1, 1.0)]
    trail = progress.trail(Edge(0, 1, 1.0), 100)
    assert trail.times.tolist() == [0, 1, 4, 5]
    assert trail.lead.tolist() == [0, 0.25, 1, 1]
    assert trail.follower.tolist() == [0, 0, 0.75, 1]


def test_a_misspelt_application_is_refused():
    with pytest.raises(InputError, match="application 'b'"):
        Progress(two_jobs().schedule, "b")


def test_a_container_ends_at_a_break_and_at_a_kill():
    kinds = [SETUP, LOST, WAIT, WORK, WAIT, WORK]
    start, zeros = np.array([0.0, 1, 2, 3, 4, 7]), np.zeros(6, dtype=np.int64)
    schedule = Schedule(two_jobs().workload, zeros, zeros, zeros, start, start + 1, np.array(kinds))
    found = containers(schedule)
    assert found.of_segment.tolist() == [0, 0, 0, 1, 1, 2]
    assert (found.end.tolist(), found.previous.tolist()) == ([3, 5, 8], [-1, 0, 1])


@pytest.mark.parametrize(
    ("requests", "unit"),
    [([], 1), ([2, 4], 1), ([0.5, 2], 0.5), ([0.3, 1], 0.1), ([1 / 3], 1 / 3), ([2**0.5], 0.001)],
)
def test_the_unit_divides_every_request(requests, unit):
    assert vcore_unit(requests) == unit


def test_room_that_is_never_used_is_left_out_with_a_note():
    machines = [Machine(f"m{i}", vcores=64) for i in range(100)]
    workload = Workload(machines, [Application("a", [Stage("s", [1])])])
    layout = gantt_layout.rows(run(workload, Restless()).schedule)
    assert (layout.vcores.tolist(), len(layout.notes)) == ([1], 2)
    assert (
        gantt_layout.rows(run(replace(workload, machines=[Machine("m")]), "fifo").schedule).notes
        == []
    )
