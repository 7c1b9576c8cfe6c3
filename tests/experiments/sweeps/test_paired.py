"""Paired comparisons with a baseline, and the `stream` generator in a study."""

import csv
import statistics

import pytest

import fracsched as fs
from experiments.analysis.paired import changes, mean_changes
from experiments.sweeps.study import parse_study
from tests.experiments.sweeps.helpers import planned
from workloads import InputError

SMALL = {"generator": "paper", "jobs": 4, "machines": 2}


def paired_cells(plan, *columns):
    return [
        tuple(tuple(plan.runs[at].cells[name] for name in columns) for at in pair)
        for pair in plan.pairs
    ]


def test_the_interval_comes_from_the_changes_within_each_seed():
    # The makespans differ a hundredfold between seeds, but the changes are -10%, -20% and -30%.
    times = {"fair": [10, 100, 1000], "mine": [9, 80, 700]}
    rows = [
        {"policy": policy, "seed": seed, "status": "ok", "makespan": time}
        for policy in times
        for seed, time in enumerate(times[policy])
    ]
    [found] = mean_changes(changes(rows, [(3, 0), (4, 1), (5, 2)], ["makespan"]), ["makespan"])
    margin = 4.302653 * 0.1 / 3**0.5  # Student's t with two degrees of freedom
    assert (found["pairs"], found["lower_in"]) == (3, 3)
    assert (found["low"], found["change"], found["high"]) == pytest.approx(
        (-0.2 - margin, -0.2, -0.2 + margin)
    )


def test_a_seed_on_which_either_side_failed_is_left_out():
    rows = [
        {"policy": "fair", "seed": 0, "status": "refused", "makespan": None},
        {"policy": "fair", "seed": 1, "status": "ok", "makespan": 10},
        {"policy": "mine", "seed": 0, "status": "ok", "makespan": 1},
        {"policy": "mine", "seed": 1, "status": "ok", "makespan": 12},
    ]
    [found] = mean_changes(changes(rows, [(2, 0), (3, 1)], ["makespan"]), ["makespan"])
    assert (found["pairs"], found["change"], found["low"]) == (1, pytest.approx(0.2), None)


def test_runs_are_paired_on_the_workload_the_seed_and_the_options_that_both_take(tmp_path):
    plan = planned(
        tmp_path,
        workloads=SMALL,
        policies=["fair", "fifo"],
        baseline="fair",
        seeds=2,
        parameters={"p": [0.1, 0.9], "slowstart": [0.5, 1], "precedence": ["strict", "recorded"]},
    )
    pairs = paired_cells(plan, "p", "slowstart", "precedence", "seed")
    assert len(pairs) == 16
    assert all(own == baseline for own, baseline in pairs)


def test_a_policy_can_be_compared_with_itself_under_another_precedence(tmp_path):
    policies = ["pipeline@strict", "pipeline@fractional"]
    plan = planned(tmp_path, workloads="chain", policies=policies, baseline="pipeline@strict")
    assert paired_cells(plan, "precedence") == [(("fractional",), ("strict",))]


@pytest.mark.parametrize(
    ("policies", "baseline", "message"),
    [
        (["fifo", "fair"], "fiar", "must be one of the study's policies.*'fair'"),
        (["fair"], "fair", "no other policy"),
        (["fifo", {"policy": "heuristic", "d": [1, 2]}], "heuristic", "several values of 'd'"),
        (["fifo", "fair"], 3, "baseline must be text"),
    ],
)
def test_a_baseline_that_cannot_be_used_is_refused(tmp_path, policies, baseline, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, workloads="chain", policies=policies, baseline=baseline)


def test_a_stream_is_swept_and_compared_with_its_baseline(cli, tmp_path, no_drawing):
    fs.save(fs.load("chain"), tmp_path / "trace-1.json")
    text = """
        policies = ["fifo", "srpt"]
        seeds = 3
        plot.y = "mean_completion_time"
        [[workloads]]
        generator = "stream"
        traces = ["wordcount", "trace-*.json"]
        applications = 6
        cluster = "2x2"
    """
    (tmp_path / "study.toml").write_text(f'baseline = "fifo"\n{text}')
    printed = cli("sweep study.toml --out out --jobs 1").out

    def mean_time(policy, seed):
        workload = fs.stream(["wordcount", "chain"], applications=6, cluster="2x2", seed=seed)
        return fs.run(workload, policy).mean_completion_time

    expected = statistics.fmean(mean_time("srpt", n) / mean_time("fifo", n) - 1 for n in range(3))
    with (tmp_path / "out" / "paired.csv").open() as file:
        [row] = csv.DictReader(file)
    assert (row["policy"], float(row["change"])) == ("srpt", pytest.approx(expected))
    assert f"{expected:+.1%} (" in printed.partition("Change against fifo")[2]
    figure = tmp_path / "out" / "plots" / "sweep-mean_completion_time-change.pdf"
    assert figure.exists()

    (tmp_path / "study.toml").write_text(text)
    cli("sweep study.toml --out out --jobs 1")
    assert not figure.exists() and not (tmp_path / "out" / "paired.csv").exists()


def test_lists_of_traces_survive_the_stored_study(tmp_path):
    streams = {"generator": "stream", "traces": [["chain", "paper"], ["wordcount"]]}
    study = parse_study({"workloads": streams, "policies": "fifo", "baseline": "fifo"}, tmp_path)
    assert len(study.workloads[0].options["traces"]) == 2
    assert parse_study(study.to_dict(), tmp_path) == study


def test_a_stream_needs_traces(tmp_path):
    with pytest.raises(InputError, match="needs traces"):
        planned(tmp_path, workloads={"generator": "stream"}, policies="fifo")
