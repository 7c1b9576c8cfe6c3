"""Early reduces: when they start, how they trail, and that they never stop the maps for good."""

from collections import Counter
from random import Random

import pytest

from policies import lower_bound, make_policy
from policies.yarn import Capacity, Fair, Fifo
from simulator import simulate
from tests.policies.yarn.helpers import (
    grants,
    ideal_capacity,
    ideal_fair,
    job,
    mapreduce_like,
    node,
    random_capacity_file,
    random_fair_file,
    tangled,
)
from tests.random_workloads import cluster_like, paper_like, scaled
from workloads import Application, InputError, Stage, Workload


def mapreduce(maps, reduces, overlap=0.5, name="job", arrival=0, **reduce):
    stages = [Stage("map", maps), Stage("reduce", reduces, {"map": overlap}, **reduce)]
    return Application(name, stages, arrival)


def reduce_starts(policy, machines, applications):
    return [time for time, _, stage, *_ in grants(policy, machines, applications) if stage != "map"]


def reduce_segments(policy, machines, applications):
    schedule = simulate(Workload(machines, applications), policy).schedule
    return [(each.kind, each.start, each.end) for each in schedule if each.stage == "reduce"]


@pytest.mark.parametrize("policy", [Fifo, Fair, Capacity])
@pytest.mark.parametrize(("slowstart", "start"), [(0, 0), (0.05, 5), (0.3, 31), (1, 100)])
def test_the_gate_opens_when_enough_maps_have_finished(policy, slowstart, start):
    application = mapreduce(range(1, 101), [1])
    assert reduce_starts(policy(slowstart=slowstart), node(101), [application]) == [start]


def test_the_follower_of_a_strict_edge_waits_without_a_container():
    assert reduce_starts(Fifo(slowstart=0), node(9), [mapreduce([1, 5], [1], overlap=0)]) == [5]


def test_a_reduce_copies_only_from_finished_maps():
    # The first map is a quarter of the work, so it allows 0.5 × 1/4 of the reduce's 8 s.
    segments = reduce_segments(Fifo(slowstart=0), node(3), [mapreduce([10, 30], [8])])
    assert segments == [("wait", 0, 10), ("work", 10, 11), ("wait", 11, 30), ("work", 30, 37)]


def test_reduces_ramp_up_with_the_finished_maps():
    # Of 10 containers, reduces get 10% after a wave of 10 maps, 19% after 9 more, then 28%, 36%,
    # 43%, 49% and, at time 7, the limit of half. The other three wait until no map does.
    starts = reduce_starts(Fifo(), node(10), [mapreduce([1] * 100, [1] * 8)])
    assert starts[:5] == [1, 3, 4, 5, 7]
    assert starts[5] >= 15


def test_reduces_are_killed_when_the_maps_starve():
    # At 6 an earlier application takes the one container in which the maps ran.
    early = Application("early", [Stage("s", [50], delay=5.5)])
    workload = Workload(node(2), [early, mapreduce([1] * 10, [10])])
    result = simulate(workload, Fifo(rampup=1))
    lost = [each for each in result.schedule if each.kind == "lost"]
    assert result.details["killed_reduces"] == 1
    assert (lost[0].stage, lost[0].start, lost[-1].end) == ("reduce", 3, 6)


def test_an_unserved_reduce_holds_back_its_own_maps():
    # At 10.5 the reduce is requested, but only one of its two vcores is free until 11.
    applications = [mapreduce([1] * 4 + [9.5, 10, 11, 12] + [5] * 2, [1], vcores=2)]
    assert reduce_starts(Fifo(0.5), node(4), applications) == [11]
    assert reduce_starts(Fair(slowstart=0.5), node(4), applications) == [11]


def test_a_fair_queue_ramps_up_within_its_share():
    application = mapreduce([1] * 200, [1] * 20)
    other = job("other", 10, 1000, queue="other")
    alone = Counter(time < 8 for time in reduce_starts(Fair(), node(20), [application]))
    shared = grants(Fair(), node(20), [application, other])
    assert alone[True] == 10
    assert sum(stage == "reduce" and time < 20 for time, _, stage, *_ in shared) == 5


@pytest.mark.parametrize("copy", [1, 20, 90, 100, 110, 500])
def test_a_reduce_wakes_a_bounded_number_of_times_and_ends_nearly_on_time(copy):
    ends = [(i + 1) / 10 for i in range(1000)]
    segments = reduce_segments(Fifo(0), node(1001), [mapreduce(ends, [2 * copy])])
    # Woken at every map's end, it would end at the latest of these times.
    done, total, exact = 0.0, sum(ends), 0.0
    for end in ends:
        exact = max(exact, end + 2 * copy - copy * done / total)
        done += end
    assert len(segments) <= 50
    assert -1e-6 <= segments[-1][2] - exact <= copy / 16


def policies(folder, seed):
    slowstart = Random(seed).choice([0, 0, 0.05, 0.05, Random(seed + 1).random(), 1])
    options = {"slowstart": slowstart, "rampup": Random(seed + 2).choice([0, 0.5, 0.5, 1])}
    return [
        Fifo(**options),
        Fair(**options),
        Capacity(**options),
        ideal_fair(random_fair_file(folder, seed), **options),
        ideal_capacity(random_capacity_file(folder, seed), **options),
    ]


def check_seed(make, seed, folder):
    """The run ends, passes the checker, repeats itself and scales. Returns the number of kills."""
    workload, kills = make(seed), 0
    for policy in policies(folder, seed):
        result = simulate(workload, policy)
        kills += result.details["killed_reduces"]
        factor = [1, 1e-3, 1e6][seed % 3]
        again = simulate(scaled(workload, factor), policy)
        assert again.makespan == pytest.approx(result.makespan * factor, rel=1e-7), seed
        assert factor != 1 or list(again.schedule) == list(result.schedule)
    return kills


@pytest.mark.parametrize("make", [mapreduce_like, tangled, cluster_like, paper_like])
def test_no_deadlock_and_no_violation(make, tmp_path):
    kills = sum(check_seed(make, seed, tmp_path) for seed in range(30))
    assert kills or make is not mapreduce_like


@pytest.mark.parametrize("name", ["fifo", "fair", "capacity"])
def test_never_below_the_bound(name):
    for workload in map(cluster_like, range(15)):
        assert simulate(workload, make_policy(name)).makespan >= lower_bound(workload) * (1 - 1e-7)


@pytest.mark.parametrize("spec", ["fifo:slowstart=1.5", "fair:rampup=-1", "capacity:order=drf"])
def test_options_out_of_range_are_refused(spec):
    with pytest.raises(InputError, match="must"):
        make_policy(spec)
