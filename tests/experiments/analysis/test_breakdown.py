"""Critical paths and the causes along them, against times worked out by hand."""

import pytest

from experiments import run
from experiments.analysis.breakdown import CAUSES, breakdown
from experiments.analysis.critical_path import critical_paths
from tests.experiments.schedules import eventful
from workloads import Application, Costs, Machine, Network, Stage, Workload


def causes(*applications, vcores=2, **rest):
    """Those of the last application."""
    workload = Workload([Machine("m", vcores=vcores)], applications, **rest)
    schedule = run(workload, "fifo").schedule
    seconds = breakdown(schedule, critical_paths(schedule))[-1]
    return {cause: time for cause, time in zip(CAUSES, seconds, strict=True) if time}


def test_the_path_follows_the_lead_that_released_each_stage_last():
    stages = [
        Stage("long", [8]),
        Stage("short", [2]),
        Stage("pause", [0], waits_for=["short"], delay=9),
        Stage("last", [1], {"long": "strict"}, waits_for=["pause"]),
    ]
    workload = Workload([Machine("m", vcores=2)], [Application("a", stages, arrival=5)])
    assert critical_paths(run(workload, "fifo").schedule) == [[(1, 5, 5, 7), (3, 7, 16, 17)]]
    assert causes(*workload.applications) == {"driver": 9, "work": 3}


def test_set_up_and_lost_work():
    application = Application("a", [Stage("s", [8], failures={0: [0.25]})])
    assert causes(application, costs=Costs(launch=1)) == {"setup": 2, "work": 8, "lost": 2}


def test_a_transfer_is_the_set_up_beyond_launch_and_warm_up():
    """Only the first task warms the machine up. Each reads 300 MB at 100 MB/s."""
    stage = Stage("s", [4, 4], hosts=[["elsewhere"]] * 2, input_mb=300, warmup=2)
    found = causes(Application("a", [stage]), vcores=1, costs=Costs(1), network=Network(100, 100))
    assert found == {"setup": 1 + 2 + 1, "transfer": 6, "work": 8}


def test_a_straggler_is_the_time_beyond_the_median():
    application = Application("a", [Stage("s", [2, 2, 9])])
    assert causes(application, vcores=3) == {"work": 2, "stragglers": 7}


def test_waves_are_work_but_vcores_that_others_hold_are_queueing():
    """Beside the other, the first of two tasks runs with half of what the stage could use."""
    own, other = Application("own", [Stage("s", [4, 4])]), Application("other", [Stage("s", [20])])
    assert causes(own, vcores=1) == {"work": 8}
    assert causes(other, own) == {"queueing": 2, "work": 6}


@pytest.mark.parametrize(
    ("second", "stage", "queueing"),
    [
        (Machine("b"), {"hosts": [["a"]] * 2}, 1),  # it holds out for its input
        (Machine("b", available=[(50, None)]), {}, 1),
        (Machine("b"), {"speeds": {"b": 0}}, 0),
        (Machine("b", memory_mb=1), {"memory_mb": 2}, 0),
    ],
)
def test_room_that_a_stage_does_not_get_is_queueing_if_it_could_use_it(second, stage, queueing):
    workload = Workload([Machine("a"), second], [Application("a", [Stage("s", [2, 2], **stage)])])
    schedule = run(workload, "spark").schedule
    seconds = dict(zip(CAUSES, breakdown(schedule, critical_paths(schedule))[0], strict=True))
    assert (seconds["queueing"], seconds["work"]) == (queueing, 4 - queueing)


@pytest.mark.parametrize("seed", range(16))
def test_the_causes_add_up_to_each_completion_time(seed):
    result = eventful(seed)
    seconds = breakdown(result.schedule, critical_paths(result.schedule))
    assert seconds.min() >= 0
    assert seconds.sum(axis=1) == pytest.approx([a.completion_time for a in result.applications])
