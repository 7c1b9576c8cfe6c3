"""`explain`: planted causes are found, and every figure is one that `run` gives."""

import json
from dataclasses import replace

import pytest

import fracsched as fs
from experiments.advice import scenario
from tests.experiments.schedules import HOSTILE, hostile
from tests.random_workloads import cluster_like, with_effects
from tests.workloads import spark_logs as logs
from workloads import Application, InputError, Machine, Stage, Workload, save


def planted(machine=None, **stage):
    """Twelve tasks of 10 s on three machines: 40 s, but for what is planted."""
    machines = [Machine("a"), Machine("b"), machine or Machine("c")]
    return Workload(machines, [Application("app", [Stage("s", **{"tasks": [10] * 12} | stage)])])


@pytest.mark.parametrize(
    ("kind", "workload", "saving", "words"),
    [
        (
            "slow-machines",
            planted(Machine("c", slowdown=9)),
            50,
            "host c, where tasks take 9 times",
        ),
        ("failures", planted(failures={11: [0.5, 0.5]}), 10, "2 failed attempts"),
        ("failures", planted(Machine("c", available=[(0, 5)])), 20, "1 lost machine"),
        ("warm-up", planted(warmup=7), 7, "warm-up"),
        ("driver", planted(delay=30), 30, "driver"),
        ("skew", planted(tasks=[5] * 11 + [65]), 40, "especially in s"),
        ("cluster", planted(), 20, "6 machines instead of 3"),
    ],
)
def test_a_planted_cause_is_named_with_its_saving(kind, workload, saving, words):
    found = {finding.kind: finding for finding in reversed(fs.explain(workload, "fifo").findings)}
    assert found[kind].saving == pytest.approx(saving) and words in found[kind].text


def test_remote_input_is_named_and_its_share_shown():
    workload = planted(tasks=[10] * 3, hosts=[["a"], ["gone"], ["gone"]], input_mb=500)
    explanation = fs.explain(replace(workload, network=fs.Network(100, 100)), "fifo")
    [finding] = explanation.findings
    assert (finding.arguments[:2], finding.saving) == (["--without", "locality"], 5)
    assert "33% of attempts ran on a machine with their input; 1,000 MB" in repr(explanation)


@pytest.mark.parametrize(
    ("log", "words", "real"),
    [
        ("spark-straggler-slow", "--without slow-machines", 59.093 - 25.782),
        ("spark-straggler-slow", "--policy spark:speculation=true", 59.093 - 39.943),
        ("spark-failures-executor", "--without failures", 30.709 - 23.636),
    ],
)
def test_a_saving_is_that_of_the_twin_that_really_ran(log, words, real):
    savings = {" ".join(each.arguments): each.saving for each in fs.explain(log).findings}
    assert savings[words] == pytest.approx(real, rel=0.2)


@pytest.mark.parametrize("log", ["spark-straggler-healthy", "spark-failures-clean"])
def test_a_healthy_twin_blames_no_machine_and_no_failure(log):
    explanation = fs.explain(log)
    tried = {each.kind for each in (*explanation.findings, *explanation.no_help)}
    assert tried.isdisjoint({"slow-machines", "failures"})


def test_precedence_gets_no_credit_for_its_policy():
    """The short tasks hold the long one up, and the edge at the end hardly matters."""
    stages = [Stage("s", [5, 5, 10]), Stage("end", [0.01], {"s": "strict"})]
    explanation = fs.explain(Workload([Machine("m", vcores=2)], [Application("a", stages)]), "fifo")
    assert "policy" in (kinds := {each.kind for each in explanation.findings})
    assert "precedence" not in kinds and "itself saves nothing" in repr(explanation)


def test_a_healthy_run_blames_nothing():
    explanation = fs.explain(planted(), "fifo")
    assert [finding.kind for finding in explanation.findings] == ["cluster"]
    assert "no other policy could save 1%" in repr(explanation)


def test_machines_that_are_not_needed_are_pointed_out():
    assert "same time  Use 2 machines instead" in repr(fs.explain(planted(tasks=[10]), "fifo"))


@pytest.mark.parametrize(
    ("seed", "options"),
    [(7, ""), (11, "--resize 5 --without skew"), (3, "--policy fair:rampup=0.4 --launch-cost 0")],
)
def test_each_findings_arguments_give_its_figure(seed, options, cli, tmp_path):
    save(with_effects(cluster_like(seed), seed), path := tmp_path / "workload.json")
    answer = json.loads(cli(f"explain {path} --json {options}").out)
    assert sum(answer["breakdown"].values()) == pytest.approx(answer["makespan"])
    assert answer["critical_path"][-1]["end"] == answer["makespan"]
    savings = [finding["saving"] for finding in answer["findings"]]
    assert savings == sorted(savings, reverse=True) and min(savings) > 0
    for finding in answer["findings"] + answer["no_help"]:
        run = json.loads(cli(f"run {path} --json {' '.join(finding['arguments'])}").out)
        assert run["makespan"] == finding["makespan"]
        assert run["mean_completion_time"] == pytest.approx(finding["completion_time"])


def test_many_applications_are_explained_by_their_completion_times():
    """On one machine, the short one waits 99 s behind the long one."""
    long = Application("long", [Stage("s", [10] * 10)], queue="batch")
    short = Application("short", [Stage("s", [2])], arrival=1, queue="ad-hoc")
    workload = Workload([Machine("m")], [long, short])
    answer = fs.explain(workload, "fifo").to_dict()
    assert answer["completion_time"] == (100 + 101) / 2
    assert [(q["name"], q["completion_breakdown"]["queueing"]) for q in answer["queues"]] == [
        ("ad-hoc", 99),
        ("batch", 0),
    ]
    one = fs.explain(workload, "fifo", application="short")
    fair = next(finding for finding in one.findings if finding.name == "fair")
    assert (one.completion_time, fair.saving, fair.makespan) == (101, 90, 102)
    with pytest.raises(InputError, match="did you mean 'short'"):
        fs.explain(workload, application="shor")


def test_several_cores_give_the_same_answer(monkeypatch):
    workload = with_effects(cluster_like(3), 3)
    alone = fs.explain(workload, "fifo").to_dict()
    monkeypatch.setattr(scenario, "_MIN_TASKS_FOR_WORKERS", 0)
    assert fs.explain(workload, "fifo").to_dict() == alone


def test_a_unix_time_is_no_cause():
    workload = planted()
    workload = replace(workload, applications=[replace(workload.applications[0], arrival=1.7e9)])
    explanation = fs.explain(workload, "fifo")
    assert explanation.breakdown["arrival"] == 1.7e9
    assert "takes 40 s" in repr(explanation) and "40 s → 20 s" in repr(explanation)


def test_a_poor_replay_is_admitted_also_in_a_what_if():
    trace = replace(fs.read_trace(planted()), completion_times={"app": 50.0})
    for explanation in fs.explain(trace), fs.explain(trace, resize=6):
        assert "a replay of the recorded run is 20% too fast" in repr(explanation)
        assert explanation.to_dict()["replay_error"] == pytest.approx(-0.2)


def test_a_workload_without_work():
    explanation = fs.explain(planted(tasks=[0]), "fifo")
    assert repr(explanation) == "No task has any work." and not explanation.to_dict()["findings"]


def test_names_stay_text_in_a_terminal_and_a_notebook():
    explanation = fs.explain(hostile().workload, "fifo", application=HOSTILE[0])
    assert "&lt;/script&gt;&lt;b&gt;x" in explanation._repr_html_()
    assert "<b>" not in explanation._repr_html_()
    assert repr(fs.explain(hostile().workload, "fifo")).replace("\n", "").isprintable()


def test_out_writes_a_report_and_spares_a_users_file(cli, tmp_path):
    (tmp_path / "explanation.json").write_text("mine")
    assert "did not write" in cli(f"explain chain --out {tmp_path}", status=2).err
    printed = cli(f"explain chain --policy fifo --json --force --out {tmp_path}").out
    assert (tmp_path / "explanation.json").read_text() == printed
    assert "fracsched run chain --policy pipeline" in (tmp_path / "report.html").read_text("utf-8")
    cli(f"explain chain --out {tmp_path}")


def tried(settings, policy="fifo", **effects):
    stages = [Stage("map", [4, 10, 10, 10], **effects), Stage("reduce", [1], {"map": 0})]
    machines = [Machine(f"m{index}") for index in range(4)]
    found = fs.explain(Workload(machines, [Application("a", stages, settings=settings)]), policy)
    return {each.name: each.saving for each in [*found.findings, *found.no_help]}


MAPS, REDUCES = ({f"mapreduce.{kind}.speculative": "true"} for kind in ("map", "reduce"))


@pytest.mark.parametrize(
    ("settings", "policy", "savings"),
    [
        ({}, "fifo", {"speculation": 30}),
        (MAPS | REDUCES, "fair", {"no speculation": -30}),
        ({"tez.am.speculation.enabled": "true"}, "capacity", {"no speculation": -30}),
        (REDUCES, "fifo", {"speculation": 30, "no speculation": 0}),
        (MAPS, "fifo:speculation=no", {"speculation": 30}),
    ],
)
def test_hadoops_speculation_is_tried_the_other_way(settings, policy, savings):
    # A map of 46 s first reports at 6 s, and its copy takes 10 s.
    found = tried(settings, policy, stragglers={1: 4.6})
    assert {k: v for k, v in found.items() if "speculation" in k} == pytest.approx(savings)


def test_a_blacklist_that_costs_time_is_pointed_out():
    # The fourth attempt waits until 10 for another machine, and could have ended at 7.
    assert tried({"mapreduce.map.maxattempts": "4"}, failures={0: [0.25] * 3})["no blacklist"] == 4


def test_no_share_of_local_attempts_is_given_where_the_policy_ignored_the_hosts():
    stage = Stage("map", [1, 1], hosts=[["b"], ["a"]], input_mb=10)
    workload = Workload([Machine("a"), Machine("b")], [Application("A", [stage])])
    assert "Locality" not in repr(fs.explain(workload, "fifo"))


def test_dynamic_allocation_is_named_as_the_cause_of_late_executors(tmp_path):
    start = logs.opening(cores=1, properties={"spark.dynamicAllocation.enabled": "true"})
    tasks = logs.stage(0, 0, (0, 10), (10, 20))
    (tmp_path / "log").write_text(logs.log(start, [logs.executor("2", 1, 19)], tasks))
    [finding] = [each for each in fs.explain(tmp_path / "log").findings if each.machines == 2]
    assert finding.saving == 10 and "without dynamic allocation" in finding.text
