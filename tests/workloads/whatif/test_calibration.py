import pytest

from experiments import explain, run
from workloads import Application, InputError, Machine, Network, Stage, Workload, read_trace


def cluster(size):
    return [Machine(f"m{number}") for number in range(size)]


def recorded(size, work, warmup=0, name="scan"):
    return Workload(cluster(size), [Application("a", [Stage(name, [work] * 100, warmup=warmup)])])


def calibrated(workload, others, size):
    return read_trace(workload, calibrate=others, resize=size)


@pytest.mark.parametrize(
    ("others", "size", "work"),
    [
        ({20: 3}, 20, 3),
        ({40: 8}, 20, 4),
        ({20: 3, 40: 4}, 40, 4),
        ({20: 3, 80: 12}, 40, 6),
        ({20: 4}, 40, 6.7),  # a clear trend continues, a little damped
        ({20: 2.1}, 40, 2.1),  # one that could be noise does not
    ],
)
def test_work_is_interpolated_between_the_runs(others, size, work):
    runs = [recorded(*run) for run in others.items()]
    [stage] = calibrated(recorded(10, 2), runs, size).workload.stages
    assert stage.tasks[0] == pytest.approx(work, rel=0.02)


def test_growth_that_warm_up_explains_is_not_counted_twice():
    # On 20 machines, 20 warm-ups of 5 s add 1 s to each of 100 tasks, whether or not the log shows.
    [stage] = calibrated(recorded(10, 2, warmup=5), [recorded(20, 3)], 40).workload.stages
    assert (stage.tasks[0], stage.warmup) == (2, 5)


@pytest.mark.parametrize(("other", "size"), [(10, 20), (20, 10)])
def test_it_says_when_it_cannot_act(other, size):
    trace = calibrated(recorded(10, 2), [recorded(other, 3)], size)
    [stage], [warning] = trace.workload.stages, trace.warnings
    assert stage.tasks[0] == 2
    assert "nothing" in warning


def test_another_application_is_refused():
    with pytest.raises(InputError, match="not a run of the same application"):
        calibrated(recorded(10, 2), [recorded(20, 2, name="join")], 40)


@pytest.mark.parametrize(("own_mb", "makespan"), [(0, 5), ([100, 100], 3)])
def test_the_price_of_a_remote_read_comes_from_a_run_that_paid_it(own_mb, makespan):
    def placed(input_mb, network=None):
        stage = Stage("scan", [2, 2], hosts=[["m0"]] * 2, input_mb=input_mb)
        return Workload(cluster(2), [Application("a", [stage])], network=network)

    local, paid = placed(own_mb), placed(300, Network(100, 100))
    assert not read_trace(local, calibrate=paid).warnings
    assert run(local, "spark:locality_wait=0", calibrate=paid).makespan == makespan
    assert explain(local, "spark:locality_wait=0", calibrate=paid).makespan == makespan


def test_a_network_with_nothing_to_carry_is_named():
    stage = Stage("scan", [2, 2], hosts=[["m0"]] * 2, input_mb=[0, 0])
    [warning] = read_trace(Workload(cluster(2), [Application("a", [stage])]), network=10).warnings
    assert warning.startswith("--network changes nothing")


def test_stages_that_swapped_their_names_are_matched():
    def joined(size, *counts):
        stages = [Stage(f"stage {n}", [3] * count) for n, count in enumerate(counts)]
        return Workload(cluster(size), [Application("a", stages)])

    trace = calibrated(joined(2, 10, 24), [joined(4, 24, 10)], 4)
    assert [set(stage.tasks) for stage in trace.workload.stages] == [{3}, {3}]
