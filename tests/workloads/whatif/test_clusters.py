from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.workloads.samples import write
from workloads import (
    Application,
    InputError,
    Machine,
    Network,
    Stage,
    Workload,
    load,
    read_trace,
    save,
)
from workloads.whatif import recorded_size, resized

ONE_TASK = Stage("s", [1])


def on(machines, stage=ONE_TASK, scheduler=None, **fields):
    return Workload(machines, [Application("a", [stage], **fields)], scheduler=scheduler)


def alike(count, **fields):
    return [Machine(f"m{i}", **fields) for i in range(count)]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(1, 3), min_size=1, max_size=12), st.integers(1, 30))
def test_the_mix_is_kept_and_clusters_nest(vcores, size):
    workload = on([Machine(f"m{i}", vcores=each) for i, each in enumerate(vcores)])
    machines = resized(workload, size).machines
    assert len(machines) == size
    counts = Counter(machine.vcores for machine in machines)
    for shape, recorded in Counter(vcores).items():
        assert abs(counts[shape] - size * recorded / len(vcores)) <= 1
    assert set(machines) < set(resized(workload, size + 1).machines)
    assert resized(workload, len(vcores)) == workload


def test_an_old_hosts_map_and_reduce_slots_stay_together():
    machines = [
        Machine(f"h{i} {kind}", vcores=slots, type=kind, host=f"h{i}")
        for i in range(4)
        for kind, slots in (("map slots", 4), ("reduce slots", 2))
    ]
    for size in (1, 6):
        new = resized(on(machines), size)
        assert Counter(m.type for m in new.machines) == {"map slots": size, "reduce slots": size}
        assert recorded_size(new) == size


def test_a_slow_machine_keeps_its_share_and_is_never_copied():
    workload = on([Machine("slow", slowdown=4), *alike(3)])
    for size, slow in {1: 0, 3: 1, 4: 1, 12: 1}.items():
        assert sum(m.slowdown > 1 for m in resized(workload, size).machines) == slow
    assert "keeps 1 of the 1 slower" in read_trace(workload, resize=12).warnings[0]


def test_the_recorded_size_is_what_was_there_at_once():
    lost, late = Machine("lost", available=[(0, 5)]), Machine("late", available=[(6, None)])
    workload = on([*alike(2), lost, late])
    assert recorded_size(workload) == 3
    trace = read_trace(workload, resize=3)
    assert [machine.available for machine in trace.workload.machines] == [None] * 3
    assert "drops 1 departure" in trace.warnings[0]


def test_a_machine_that_a_stage_needs_is_kept():
    large = Machine("large", vcores=8, available=[(9, None)])
    workload = on([*alike(5, available=[(0, 5)]), large], Stage("s", [1], vcores=8))
    assert [machine.name for machine in resized(workload, 1).machines] == ["large"]


def test_a_copy_has_its_originals_speeds():
    workload = on(alike(2), Stage("s", [1], speeds={"m0": 3, "m1": 5}))
    for size, speeds in {1: [3], 4: [3, 5, 3, 5]}.items():
        new = resized(workload, size)
        assert list(map(new.applications[0].stages[0].speed_on, new.machines)) == speeds


@pytest.mark.parametrize(
    ("option", "size"), [({"resize": 2}, 2), ({"resize": 8}, 8), ({"cluster": "3x1"}, 3)]
)
def test_input_is_spread_evenly_over_the_new_cluster(option, size):
    stage = Stage("s", [1] * 24, hosts=[[f"m{i % 4}"] for i in range(24)])
    new = load(on(alike(4), stage), **option)
    blocks = Counter(host for [host] in new.applications[0].stages[0].hosts)
    assert blocks == {machine.name: 24 // size for machine in new.machines}


def test_another_cluster_keeps_warm_up_and_says_what_it_drops():
    machines = [*alike(2, warmup=3), Machine("bad", slowdown=2, warmup=3, available=[(1, 9)])]
    dynamic = {"spark.dynamicAllocation.enabled": "true", "spark.speculation": "true"}
    dynamic["spark.dynamicAllocation.maxExecutors"] = "1"
    trace = read_trace(on(machines, settings=dynamic), cluster="2x1")
    assert trace.workload.machines == (Machine("node0", warmup=3), Machine("node1", warmup=3))
    assert trace.workload.applications[0].settings == {"spark.speculation": "true"}
    assert (
        "drops 1 departure of a machine, 1 slow machine, the late start of 1" in trace.warnings[0]
    )
    assert "dynamic allocation is off" in trace.warnings[1]


def test_a_prediction_far_from_the_recording_says_so():
    recorded = on(alike(10), scheduler="spark")
    for size, far in {2: True, 5: False, 20: False, 50: True}.items():
        assert any("second log" in w for w in read_trace(recorded, resize=size).warnings) == far
    assert read_trace(on(alike(10)), resize=50).warnings == ()


@pytest.mark.parametrize("size", [0, -1, 2.5, True, "4", 10**9])
def test_a_bad_size_is_refused(size):
    with pytest.raises(InputError, match=r"--resize must be|--max-machines"):
        load("chain", resize=size)


def test_a_network_comes_from_the_option_or_the_cluster_file(tmp_path):
    text = '{"network": {"rack_mb_per_s": 9, "cluster_mb_per_s": 3}, "machines": [{"name": "m"}]}'
    assert load("chain", cluster=write(tmp_path, text)).network == Network(9, 3)
    assert load("chain", network=5).network == Network(5, 5)
    assert load("chain", network="100, 50,200").network == Network(100, 50, 200)
    with pytest.raises(InputError, match="--network takes MB/s"):
        load("chain", network="fast")


def test_a_second_run_sets_the_work_and_widens_what_is_near(tmp_path):
    first, second = (
        on(alike(n), Stage("s", [work] * 4), "spark") for n, work in ((2, 10), (8, 16))
    )
    save(second, path := tmp_path / "second.json")
    for option in {"resize": 6}, {"cluster": "3x2"}, {"cluster": "1x2", "resize": 3}:
        trace = read_trace(first, calibrate=[path, path], **option)
        assert trace.workload.applications[0].stages[0].tasks == pytest.approx([14.5] * 4, abs=0.2)
        assert (trace.warnings, trace.files) == ((), (path,))
    assert "another log" in read_trace(first, calibrate=second, resize=17).warnings[0]
    assert "--calibrate changes nothing" in read_trace(first, calibrate=second).warnings[0]
    with pytest.raises(InputError, match="--calibrate 'gone': no such file"):
        load(first, calibrate="gone")


def test_one_machine_is_enough_if_one_can_run_every_stage():
    machines = [Machine("a", type="maps"), Machine("b", type="reduces"), Machine("big", vcores=2)]
    stages = [Stage("map", [1], speeds={"reduces": 0}), Stage("reduce", [1], speeds={"maps": 0})]
    [kept] = resized(Workload(machines, [Application("job", stages)]), 1).machines
    assert kept.name == "big"
