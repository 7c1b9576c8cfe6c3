"""What `compare` runs, and what it says."""

import io
import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest

from experiments import Comparison, compare, run
from experiments.policy_choice import default_policies
from policies import make_policy
from policies.heft import Heft
from tests.experiments.sweeps.helpers import is_alive, wait_for
from tests.random_workloads import with_effects
from workloads import Application, InputError, Machine, Master, Stage, Workload, load, save
from workloads.processes import worker_count

forks = pytest.mark.skipif(worker_count(2) == 1, reason="needs Linux")


def two_queues():
    """On one vcore, `fifo` ends them at 8 s and 10 s, and the shortest first at 10 s and 2 s."""
    long = Application("long", [Stage("s", [1] * 8)], queue="batch")
    short = Application("short", [Stage("s", [1] * 2)], queue="web")
    return Workload([Machine("m")], [long, short])


def test_one_application_is_judged_by_its_makespan():
    text = repr(compare("chain", ["fifo", "heuristic:d=2"]))
    assert re.match(r"policy +makespan +vs best", text)
    assert re.search(r"^fifo +24.00 +\+41% .*\nheuristic:d=2 +17.00 +best ", text, re.M)
    last = "heuristic:d=2 is best, with a makespan of 17.00 s, 29% less than the 24.00 s of fifo."
    strict = "That is at least 29% less than any schedule with strict edges."
    assert text.splitlines()[-1] == f"{last} {strict}"
    assert "no difference" in compare("chain", ["fifo", "fair"]).verdict


def test_rows_within_a_thousandth_tie():
    stages = [Stage("lead", [1]), Stage("follower", [2000], {"lead": "strict"})]
    workload = Workload([Machine("a"), Machine("b")], [Application("a", stages)])
    rows = compare(workload, ["fifo", "pipeline@fractional"])
    assert [row.makespan for row in rows] == pytest.approx([2001, 2000], abs=0.2)
    assert rows.verdict.startswith("The rows tie: every one that ran is within 0.1% of a makespan")
    assert len(re.findall(r"\d +best ", repr(rows))) == 2


def test_a_late_arrival_does_not_hide_the_difference():
    chain = load("chain")
    late = replace(chain, applications=[replace(chain.applications[0], arrival=1.7e9)])
    found = compare(late, ["fifo", "heuristic:d=2"]).verdict
    assert "completion time of 17.00 s, 29% less than the 24.00 s of fifo" in found


def test_several_are_judged_by_their_mean_completion_time_and_by_queue():
    rows = compare(two_queues(), ["fifo", "pipeline:objective=completion"])
    assert re.match(r"policy +mean completion", repr(rows))
    assert rows.best is rows[1] and "mean completion time of 6.000 s, 33% less" in rows.verdict
    assert re.search(r"^batch +pipeline\S+ +10.00 +\+25% ", repr(rows), re.M)
    assert re.search(r"^web +pipeline\S+ +2.000 +-80% ", repr(rows), re.M)


def test_the_tables_say_where_rules_put_a_queue_and_which_rows_have_masters():
    today = run(two_queues(), "fifo")
    details = {"placement": {"short": "root.fast"}, "masters": True}
    text = repr(Comparison([today, replace(today, policy="new", details=details)]))
    assert re.search(r"^web +fifo +web .* base .*\nweb +new +root.fast ", text, re.M)
    assert "masters take room only under new" in text


def test_each_cluster_and_size_gets_its_rows(cli):
    line = "compare wordcount --policy fifo --cluster 1x1 --cluster 8x4"
    rows = json.loads(cli(f"{line} --json").out)
    alone = [(c, run("wordcount", "fifo", cluster=c).makespan) for c in ("1x1", "8x4")]
    assert [(row["cluster"], row["makespan"]) for row in rows] == alone
    assert "fifo on 8x4 is best" in cli(line).out
    rows = compare(io.StringIO("stage,work\na,6\nb,6\n"), "fifo", cluster="1x1", resize=[1, 2])
    assert [(row.cluster, row.makespan) for row in rows] == [("1 machine", 12), ("2 machines", 6)]


def test_a_row_is_shown_before_the_next_has_run(cli):
    Path("late.py").write_text(
        "from policies.yarn import Fifo\n"
        "class Late(Fifo):\n def details(self, result): print('begun')"
    )
    printed = cli("compare chain --policy fifo --policy late.py").err.splitlines()
    assert printed[:2] == ["fifo: makespan 24.00 s", "begun"]


@forks
def test_rows_from_other_processes_are_the_same_and_meet_the_same_effects(tmp_path):
    save(with_effects(load("mapreduce"), 3), tmp_path / "w.json")
    specs = ["fifo", "fair", "lp-bvn:slot=1e-7"]
    here, apart = (compare(tmp_path / "w.json", specs, jobs=jobs) for jobs in (1, 2))
    assert [row.to_dict() for row in here] == [row.to_dict() for row in apart]
    assert [list(row.schedule) for row in here.results] == [list(r.schedule) for r in apart.results]
    assert apart[0].workload is apart[1].workload == load(tmp_path / "w.json")


def test_a_default_policy_is_left_out_only_by_the_size_of_the_workload():
    def independent(stages, tasks=1):
        application = Application("a", [Stage(f"s{n}", [1] * tasks) for n in range(stages)])
        return Workload([Machine("m")], [application])

    assert default_policies(independent(50, tasks=20))["lp-bvn"] is None
    assert "1,000 tasks" in default_policies(independent(1, tasks=1001))["lp-bvn"]
    [row] = [row for row in compare(independent(51), jobs=1) if row.policy == "lp-bvn"]
    assert row.error == "slow above 50 stages; run it with --policy lp-bvn"
    assert compare(independent(51), "lp-bvn")[0].makespan == pytest.approx(51, rel=0.05)


@forks
def test_a_process_that_dies_costs_only_its_row(monkeypatch):
    monkeypatch.setattr(Heft, "accept", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    died, fifo = compare("chain", ["heft", "fifo"], jobs=2)
    assert ("died" in died.error, died.refused, fifo.makespan) == (True, False, 24)


@forks
@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_comparison(end):
    script = (
        "import os, signal, time; from workloads.processes import call_all;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "call = lambda: (print(os.getpid(), flush=True), time.sleep(600));"
        "list(call_all([call, int], 2))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        child = int(parent.stdout.readline())
        parent.send_signal(end)
    wait_for(lambda: not is_alive(child))


def test_run_and_compare_take_python_objects_and_give_data_frames():
    pandas = pytest.importorskip("pandas")
    graph = nx.DiGraph([("a", "b")])
    nx.set_node_attributes(graph, {"a": 2, "b": 3}, "work")
    sheet = pandas.DataFrame({"stage": ["a", "b"], "work": [2, 3]})
    for source in graph, sheet:
        assert list(compare(source, make_policy("fifo"), cluster="1x1").to_pandas().makespan) == [5]
    result = run(two_queues(), "fifo", resize=2)
    assert list(result.to_pandas().finish) == [4, 5]
    assert list(result.to_pandas("queues").name) == ["batch", "web"]
    assert result.to_pandas("schedule").shape == (10, 8)
    with pytest.raises(InputError, match=r"as in Heft\(\)"):
        run(two_queues(), Heft)


def test_the_closing_sentence_uses_the_strongest_rival_or_the_recorded_scheduler():
    policies = ["fifo", "heuristic:d=2", "heuristic:d=4"]
    assert "less than the 17.00 s of heuristic:d=2." in compare("chain", policies, jobs=1).verdict
    recorded = replace(load("chain"), scheduler="fifo")
    assert "less than the 24.00 s of fifo." in compare(recorded, policies, jobs=1).verdict


def test_a_policy_with_strict_edges_is_judged_against_their_bound():
    text = repr(compare("paper", ["heft", "heuristic:d=5"], jobs=1))
    assert re.search(r"^heft +65.20 .* †65.20 +0.00% ", text, re.M)
    assert text.endswith("at least 57% less than any schedule with strict edges.")


def test_a_row_that_ignores_executors_says_so():
    workload = two_queues()
    spark = [replace(app, master=Master("spark")) for app in workload.applications]
    machines = [Machine("m", vcores=8, memory_mb=16384)]
    rows = compare(Workload(machines, spark), ["fifo", "srpt"], jobs=1)
    assert [row.to_dict()["idealised"] for row in rows] == [False, True]
    assert re.search(r"^srpt \* .*\n\* An idealisation", repr(rows), re.M)
