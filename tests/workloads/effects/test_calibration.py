import pytest

from experiments import explain, run
from workloads import Application, InputError, Machine, Network, Stage, Workload, read_trace
from workloads.whatif.calibration import calibrated


def cluster(size):
    return [Machine(f"m{number}") for number in range(size)]


def recorded(size, work, warmup=0, name="scan"):
    return Workload(cluster(size), [Application("a", [Stage(name, [work] * 100, warmup=warmup)])])


@pytest.mark.parametrize(
    ("others", "size", "work"),
    [
        ({20: 3}, 20, 3),
        ({20: 3}, 15, 2.5),
        ({20: 3}, 40, 5),
        ({20: 3}, 5, 1.5),
        ({20: 3, 40: 4}, 30, 3.5),
        ({20: 1}, 40, 1),  # a gain is not carried beyond the runs
        ({11: 20}, 22, 40),  # nor is growth that is faster than the cluster's
    ],
)
def test_work_follows_the_line_through_the_runs(others, size, work):
    runs = [recorded(*each) for each in others.items()]
    [stage] = calibrated(recorded(10, 2), runs, cluster(size)).applications[0].stages
    assert stage.tasks[0] == pytest.approx(work)


def test_growth_that_warm_up_explains_is_not_counted_twice():
    # On 20 machines, 20 warm-ups of 5 s add 1 s to each of 100 tasks, whether or not the log shows.
    workload = recorded(10, 2, warmup=5)
    assert calibrated(workload, [recorded(20, 3)], cluster(40)) == workload


@pytest.mark.parametrize(("other", "size"), [(10, 20), (20, 10)])
def test_it_says_when_it_cannot_act(other, size):
    warnings, workload = [], recorded(10, 2)
    assert calibrated(workload, [recorded(other, 3)], cluster(size), warnings.append) == workload
    assert len(warnings) == 1


def test_another_application_is_refused():
    with pytest.raises(InputError, match="not a run of the same application"):
        calibrated(recorded(10, 2), [recorded(20, 2, name="join")], cluster(40))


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
