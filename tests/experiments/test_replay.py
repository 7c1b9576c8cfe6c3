"""Every answer about a recorded run says how well that run is replayed."""

import json
from dataclasses import replace

import pytest

import fracsched as fs
from experiments.output.accuracy import rounded
from workloads import Application, Machine, Stage, Workload

LOG = "spark-failures-clean"


def recorded(**times):
    """Each application has its own machine, and is replayed in 40 s."""
    machines = [Machine(f"m{index}") for index in range(len(times))]
    applications = [Application(name, [Stage("s", [40])]) for name in times]
    return replace(fs.read_trace(Workload(machines, applications)), completion_times=times)


def answers(trace, **options):
    yield fs.run(trace, "fifo", **options)
    yield from fs.compare(trace, ["fair", "lp-bvn:slot=1e-7"], jobs=1, **options)
    yield fs.explain(trace, **options)
    yield fs.size(trace, 100, **options)


@pytest.mark.parametrize("options", [{}, {"launch_cost": 10}])
def test_every_answer_has_the_largest_error_of_the_unchanged_run(options):
    for answer in answers(recorded(a=38.0, b=160.0, c=25.0), **options):
        keys = answer.to_dict()
        assert keys["replay_error"] == pytest.approx(-0.75)
        assert any("replay of b " in text and "2 of 3" in text for text in keys["warnings"])


def test_a_trace_that_was_already_changed_is_still_replayed_unchanged():
    changed = fs.read_trace(recorded(a=40.0), launch_cost=10)
    result = fs.run(changed, "fifo")
    assert (result.makespan, result.replay_error, result.warnings) == (50, 0, ())


@pytest.mark.parametrize(("time", "said"), [(44.0, False), (45.0, True), (36.0, True)])
def test_an_error_above_a_tenth_is_said_next_to_the_answer(time, said):
    trace = recorded(a=time)
    for text in repr(fs.compare(trace, "fifo")), repr(fs.explain(trace)), repr(fs.size(trace, 99)):
        assert ("Treat this answer as rough" in " ".join(text.split())) == said


def test_a_poor_replay_widens_the_interval_and_the_safe_size():
    trace = replace(
        fs.read_trace(Workload([Machine("m")], [Application("a", [Stage("s", [1] * 40)])])),
        completion_times={"a": 80.0},
    )
    assert fs.run(trace, "fifo", resize=2).interval[1] > 40
    sizing = fs.size(trace, 45, "fifo")
    assert (sizing.machines, sizing.safe_machines) == (1, 3) and "likely" not in repr(sizing)


def test_nothing_is_claimed_where_nothing_was_recorded():
    for answer in answers("chain", launch_cost=1):
        keys = answer.to_dict()
        assert (keys["replay_error"], keys["interval"], keys["warnings"]) == (None, None, [])


def test_only_a_changed_run_has_an_interval():
    replay, other_policy = fs.compare(LOG, ["spark", "spark:speculation=true"], jobs=1)
    larger = fs.run(LOG, resize=6)
    assert replay.interval is None and larger.replay_error == replay.replay_error
    for result in other_policy, larger:
        assert result.interval[0] < result.makespan < result.interval[1]


def test_the_interval_of_a_makespan_leaves_a_late_arrival_certain():
    trace = recorded(a=40.0, b=40.0)
    early, late = trace.workload.applications
    workload = replace(trace.workload, applications=[early, replace(late, arrival=10_000)])
    result = fs.run(replace(trace, workload=workload), "fair")
    assert result.interval == pytest.approx([10_000 + time for time in result.interval_of(40)])


def test_the_json_has_every_printed_warning_and_the_text_is_rounded(cli):
    line = "run spark-straggler-slow --resize 12 --seed 1"
    printed = cli(f"{line} --json")
    warnings = [text[9:] for text in printed.err.splitlines() if text.startswith("warning: ")]
    answer = json.loads(printed.out)
    assert len(warnings) >= 2 and answer["warnings"] == warnings
    assert f"about {answer['makespan']:.0f} s" in cli(line).out


@pytest.mark.parametrize(
    ("time", "interval", "text"),
    [(1234.5, (900, 1700), "1,200"), (25.3, (21, 100), "25"), (0.0456, (0.04, 0.06), "0.046")],
)
def test_a_prediction_keeps_the_digits_that_its_interval_supports(time, interval, text):
    assert rounded(time, interval) == text


def test_the_keys_of_the_design_are_in_every_answer(cli):
    application = {"label", "outcome", "duration", "memory_mb_seconds", "vcore_seconds"}
    application.add("preempted_containers")
    common = {"warnings", "replay_error", "interval", "applications"}
    of_run = common | {"strict_lower_bound", "peak_backlog"}
    wanted = {
        "run chain": of_run,
        "compare chain --policy fifo": of_run,
        "explain chain --policy fifo": common,
        "size chain --policy fifo --deadline 30": common | {"duration"},
    }
    for line, keys in wanted.items():
        answer = json.loads(cli(f"{line} --json").out)
        answer = answer[0] if isinstance(answer, list) else answer
        assert keys <= answer.keys() and application <= answer["applications"][0].keys()
        assert all(finding["settings"] == {} for finding in answer.get("findings", ()))
