"""`size` against `run --resize`, and its search against a scan of every size."""

import json
import math
from dataclasses import replace

import pytest

import fracsched as fs
from experiments.advice.size_search import Search
from experiments.analysis.floor import floors
from tests.random_workloads import cluster_like, with_effects
from workloads import Application, InputError, Machine, Stage, Workload


def two_stages():
    """On n machines it takes 10 × ⌈12 / n⌉ + 3 + 5 seconds."""
    stages = [Stage("map", [10] * 12), Stage("sum", [5], {"map": "strict"}, delay=3)]
    return Workload([Machine("a"), Machine("b")], [Application("app", stages)])


@pytest.mark.parametrize(
    ("deadline", "machines"), [(200, 1), (48, 3), (47, 4), (18, 12), (17, None)]
)
def test_the_fewest_machines(deadline, machines):
    sizing = fs.size(two_stages(), deadline, "fifo")
    assert (sizing.machines, sizing.floor) == (machines, 18)
    assert "and waits add 3 s. One task of map takes 10 s" in sizing.floor_cause
    for point in sizing.curve:
        assert point.makespan == 10 * math.ceil(12 / point.machines) + 8
        assert point.machine_seconds == point.machines * point.makespan


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_run_and_no_smaller_cluster_meets_the_deadline(seed):
    workload = with_effects(cluster_like(seed), seed)

    def makespan(machines):
        try:
            return fs.run(fs.load(workload, resize=machines), "fifo").makespan
        except InputError:
            return math.inf

    deadline = makespan(7)
    sizing = fs.size(workload, deadline, "fifo")
    assert sizing.floor <= sizing.makespan == makespan(sizing.machines) <= deadline
    assert all(makespan(fewer) > deadline for fewer in range(1, sizing.machines))


@pytest.mark.parametrize("seed", range(20))
def test_no_run_beats_the_floor(seed):
    workload = fs.load(cluster_like(seed), resize=40)
    for chain, ran in zip(floors(workload), fs.run(workload, "fifo").applications, strict=True):
        assert chain.seconds <= ran.completion_time + 1e-9


@pytest.mark.parametrize("start", [1, 30, 3000])
@pytest.mark.parametrize("answer", [1, 2, 17, 400, 2500])
def test_the_search_needs_few_runs(start, answer):
    def time(machines):
        return 50 + max(20, 100_000 / machines)

    search = Search(time, time(answer), floor=60)
    search.time(start)
    search.grow(most=10_000)
    search.narrow()
    assert search.fewest == answer and len(search.times) <= 9


def test_the_search_crosses_a_plateau():
    search = Search(lambda machines: 60 if machines < 50 else 30, deadline=40, floor=10)
    search.time(8)
    search.grow(most=10_000)
    search.narrow()
    assert search.fewest == 50


def test_a_deadline_that_cannot_be_met_is_an_answer(cli, tmp_path):
    answer = json.loads(cli(f"size chain --deadline 1 --json --out {tmp_path}").out)
    assert (answer["machines"], answer["makespan"]) == (None, None) and len(answer["curve"]) > 2
    assert {"size.json", "size.png", "report.html"} <= {path.name for path in tmp_path.iterdir()}
    assert "No cluster meets the deadline of 1 s" in cli("size chain --deadline 1").out


def test_an_effect_may_hold_every_cluster_above_the_floor():
    workload = Workload([Machine("m")], [Application("a", [Stage("s", [1] * 40, warmup=9)])])
    sizing = fs.size(workload, 5, "fifo")
    assert (sizing.machines, sizing.floor, sizing.result.makespan) == (None, 1, 10)


def test_calibration_acts_at_each_size(tmp_path):
    """Tasks take 10 s on two machines and 20 s on four, so four are no quicker than two."""
    for machines, work in (2, 10), (4, 20):
        cluster = [Machine(f"m{n}") for n in range(machines)]
        workload = Workload(cluster, [Application("a", [Stage("s", [work] * 8)])])
        fs.save(workload, tmp_path / f"{machines}.json")
    source, other = tmp_path / "2.json", [tmp_path / "4.json"]
    sizing = fs.size(source, 30, "fifo", calibrate=other)
    assert (sizing.machines, fs.size(source, 30, "fifo").machines) == (None, 3)
    for point in sizing.curve:
        assert fs.run(source, "fifo", resize=point.machines, calibrate=other).makespan == point.time
    assert sizing.arguments[:2] == ["--calibrate", str(other[0])]


def test_a_deadline_on_a_percentile():
    """Four applications of 10 s arrive together; their median is 25 s on one machine, 15 on two."""
    applications = [Application(name, [Stage("s", [10])], arrival=1.7e9) for name in "abcd"]
    workload = Workload([Machine("m")], applications)
    assert fs.size(workload, 15, "fifo", percentile=50).machines == 2
    assert fs.size(workload, 15, "fifo", percentile=100).machines == 4


def test_a_floor_between_two_applications_says_so():
    applications = [Application(f"a{work}", [Stage("s", [work])]) for work in (10, 20)]
    sizing = fs.size(Workload([Machine("m")], applications), 5, "fifo", percentile=90)
    assert sizing.floor == 19 and "a20 takes 20 s" in sizing.floor_cause
    assert "lies between" in sizing.floor_cause


def test_a_deadline_counts_from_a_first_arrival_that_is_a_unix_time():
    def sized(arrival, deadline):
        applications = [replace(two_stages().applications[0], arrival=arrival)]
        return fs.size(replace(two_stages(), applications=applications), deadline, "fifo")

    assert (sized(1.7e9, 48).machines, sized(1.7e9, 48).makespan) == (3, 1.7e9 + 48)
    assert sized(1.7e9, 1.7e9 + 48).machines == 3
    assert sized(100, 48).machines is None and "--percentile" in sized(100, 48).floor_cause


@pytest.mark.parametrize(
    "options",
    ["--deadline 0", "--deadline nan", "--deadline 9 --percentile 101", "--deadline 9 --resize 2"],
)
def test_a_bad_question_is_refused(cli, options):
    assert options.split()[-2] in cli(f"size chain {options}", status=2).err


def with_fields(**fields):
    workload = two_stages()
    return replace(workload, applications=[replace(workload.applications[0], **fields)])


def test_the_deadline_covers_start_up_and_shut_down():
    workload = with_fields(startup=120, shutdown=180)
    sizing = fs.size(workload, "5m 48s", "fifo")
    assert (sizing.machines, sizing.duration, sizing.makespan, sizing.floor) == (3, 348, 48, 318)
    assert fs.size(workload, 150, "fifo").machines is None
    assert fs.size(workload, 348, "fifo", percentile=50).machines == 3


@pytest.mark.parametrize(("text", "seconds"), [("10m", 600), ("1.5H", 5400), ("1e2", 100)])
def test_a_deadline_may_have_a_unit(text, seconds):
    assert fs.size("chain", text, "fifo").deadline == seconds


@pytest.mark.parametrize("options", ["--deadline 10x", "--deadline -5m", "--deadline 5m3", ""])
def test_a_deadline_that_is_no_time_is_refused(cli, options):
    assert "10m" in cli(f"size chain {options}", status=2).err


def test_exit_code_tells_a_script_that_no_cluster_is_in_time(cli):
    cli("size chain --policy fifo --deadline 1m --exit-code")
    assert "No cluster" in cli("size chain --policy fifo --deadline 1 --exit-code", status=3).out


def test_a_run_that_failed_gets_no_verdict():
    sizing = fs.size(
        with_fields(outcome="failed", incidents=["It ran out of memory."]), 999, "fifo"
    )
    assert (sizing.machines, sizing.duration, sizing.to_dict()["verdict"]) == (None, None, False)
    assert repr(sizing).startswith("It ran out of memory.") and "no verdict" in repr(sizing)


def test_a_stream_needs_the_fewest_machines_that_keep_up():
    """A batch of twelve tasks of 10 s is due every 45 s."""
    stages = [
        Stage(f"b{n}", [10] * 12, {f"b{n - 1}": 0} if n else {}, not_before=45 * n)
        for n in range(4)
    ]
    stages = [replace(stage, stream="q", batch=n) for n, stage in enumerate(stages)]
    stream = Application("a", stages, trigger_intervals={"q": 45}, outcome="unfinished")
    sizing = fs.size(Workload([Machine(f"m{n}") for n in range(8)], [stream]), policy="fifo")
    assert (sizing.machines, sizing.duration) == (3, 40) and "keep up" in repr(sizing)


def test_the_safe_size_meets_the_deadline_at_the_top_of_its_interval():
    sizing = fs.size("spark-straggler-healthy", 35)
    points = {point.machines: point for point in sizing.curve}
    assert sizing.machines < sizing.safe_machines
    assert points[sizing.safe_machines].interval[1] <= 35 < points[sizing.machines].interval[1]


def test_several_cores_give_the_same_sizes(monkeypatch):
    alone = fs.size(two_stages(), 30, "fifo").to_dict()
    monkeypatch.setattr("experiments.advice.scenario._MIN_TASKS_FOR_WORKERS", 0)
    assert fs.size(two_stages(), 30, "fifo").to_dict() == alone


def test_the_cost_under_dynamic_allocation_is_what_was_held():
    """Seven of eight executors are idle from 10 s on, and are released 5 s later."""
    settings = {"spark.dynamicAllocation.enabled": "true"}
    settings["spark.shuffle.service.enabled"] = "true"
    settings["spark.dynamicAllocation.executorIdleTimeout"] = "5s"
    stages = [Stage("wide", [10] * 8), Stage("narrow", [200], {"wide": "strict"})]
    application = Application("a", stages, settings=settings, master=fs.Master("spark"))
    workload = Workload(
        [Machine(f"e{n}") for n in range(8)], [application], machines_are_executors=True
    )
    sizing = fs.size(workload, 300, "spark:dynamic_allocation=true")
    costs = {point.machines: point.machine_seconds for point in sizing.curve}
    assert 200 + 80 <= costs[8] < 350
