import csv
import json
import os
import signal
import subprocess
import sys
import time

import pytest

from experiments import compare, run
from experiments.output import folder as output
from policies import make_policy
from workloads import load
from workloads.loading import example_names
from workloads.spreadsheet import csv_cells

pytestmark = pytest.mark.usefixtures("no_drawing")

KEYS = {
    *("policy", "makespan", "lower_bound", "gap", "mean_completion_time", "utilization"),
    *("weighted_completion_time", "segments", "preemptions", "events", "checked", "applications"),
    "details",
}
COMMAND = [sys.executable, "-m", "experiments"]


def document(*stages, **more):
    return json.dumps({"applications": [{"name": "app", "stages": stages}], **more})


def stage(name="a", tasks=(1,), **more):
    return {"name": name, "tasks": tasks, **more}


def test_run_writes_a_folder_that_check_accepts(cli, tmp_path):
    printed = json.loads(cli("run wordcount --launch-cost 1 --cluster 2x2 --out o --json").out)
    assert printed.keys() >= KEYS
    assert printed == json.loads((tmp_path / "o/summary.json").read_text())
    assert printed["gap"] == pytest.approx(printed["makespan"] / printed["lower_bound"] - 1)
    with (tmp_path / "o/schedule.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == printed["segments"]
    assert max(float(row["end"]) for row in rows) == printed["makespan"]
    assert cli("check o/workload.json o/schedule.csv").out.startswith("valid")
    assert cli("check o").out == cli("check o/workload.json o/schedule.csv").out
    assert "not a folder with a schedule.csv" in cli("check o/workload.json", 2).err
    assert "setup rule" in cli("check o/workload.json o/schedule.csv --launch-cost 2", 1).err


@pytest.mark.parametrize("example", example_names())
def test_every_example_runs_by_name_and_says_which_policy(example, cli):
    captured = cli(f"run {example}")
    assert "chose --policy" in captured.err
    assert "lower bound" in captured.out


def test_the_papers_scheduler_beats_the_heuristics_on_the_demo(cli):
    makespans = {
        row["policy"]: row["makespan"] for row in json.loads(cli("compare paper --json").out)
    }
    assert makespans["lp-bvn"] < makespans["heuristic:d=5"] < makespans["heuristic"]
    assert makespans.keys() >= {"pipeline", "heft", "fifo", "fair", "capacity"}


def test_a_what_if_row_has_its_own_label_and_bound(cli):
    line = "compare wordcount --policy fifo --policy pipeline@fractional"
    today, what_if = json.loads(cli(f"{line} --json").out)
    assert (today["precedence"], what_if["precedence"]) == ("recorded", "fractional")
    assert what_if["lower_bound"] < today["lower_bound"]
    assert "their conditions are not equal" in cli(line).out


def test_a_policy_that_cannot_run_is_a_row(cli, tmp_path):
    assert (
        "not run: lp-bvn would need"
        in cli("compare paper --policy lp-bvn:slot=1e-5 --policy heft").out
    )
    (tmp_path / "idle.py").write_text(
        "from simulator import Policy\nclass Idle(Policy):\n def schedule(self, sim): print('hi')"
    )
    rows = json.loads(cli("compare chain --policy idle.py:Idle --policy heft --json", 1).out)
    assert "stuck" in rows[0]["error"]
    assert rows[1]["makespan"] == 24


@pytest.mark.parametrize("name", ["paper", "mapreduce", "layered"])
def test_generate_is_seeded_and_convert_keeps_everything(name, cli, tmp_path):
    for seed, file in (1, "a"), (1, "b"), (2, "c"):
        cli(f"generate {name} --seed {seed} --machines 3 --out {file}")
    cli("convert a d")
    a, b, c, d = ((tmp_path / file).read_bytes() for file in "abcd")
    assert a == b == d != c
    assert json.loads(cli("info a --json").out)["machines"] == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (document(stage(after={"b": 1}), stage("b", after={"a": 0})), "cycle: 'a' -> 'b' -> 'a'"),
        (document(stage("map"), stage(after={"mop": 1})), "unknown lead 'mop'"),
        (document(stage(), stage()), "duplicate stage name 'a'"),
        (document(stage(tasks=[-1])), "not negative"),
        (document(stage(tasks=[float("nan")])), "NaN|finite"),
        (document(stage(tasks=[float("inf")])), "Infinity|finite"),
        (document(stage(speeds={"m": 0}), machines=[{"name": "m"}]), "no machine can run it"),
        (document(stage(vcores=2), machines=[{"name": "m"}]), "can hold its container"),
        (document(stage(vcore=2)), "did you mean 'vcores'"),
        (document(), "nothing to run"),
        (document(stage())[:-9], "cut off|ends"),
        ("", "empty"),
    ],
)
def test_a_bad_workload_gets_one_line(text, cause, cli, tmp_path):
    (tmp_path / "w.json").write_text(text)
    captured = cli("run w.json --out o", 2)
    [line] = captured.err.splitlines()
    assert any(word in line for word in cause.split("|"))
    assert not captured.out
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run chain --policy heuristik", "did you mean 'heuristic'"),
        ("compare chain --policy heft --policy lp-bvn:slto=1", "did you mean 'slot'"),
        ("run chain --policy heuristic:d=0", "d must lie between"),
        ("run chain --policy heuristic:d=1.5", "whole number"),
        ("run chain --policy lp-bvn:slot=nan", "finite number"),
        ("run chain --policy pipeline:objective=speed", "'makespan' or 'completion'"),
        ("run chain --policy heft@fractionl", "did you mean 'fractional'"),
        ("run chain --polcy heft", "--policy"),
        ("run chain --policy fifo --policy heft", "compare takes several"),
        ("run chain --policy=", "unknown policy"),
        ("run chain --switch-cost -1", "not negative"),
        ("run chain --cluster 0x2", "cluster"),
        ("run chian", "did you mean the example 'chain'"),
        ("run chain --out file/below", "cannot write"),
        ("run chain --out file", "cannot write"),
        ("convert chain .", "cannot write"),
        ("validate chain", "nothing to validate"),
        ("generate paper --p 2 --out x", "between 0 and 1"),
        ("generate mapreduce --maps 1000000000000 --out x", "too large"),
        ("rnu chain", "No such command"),
    ],
)
def test_bad_usage_gets_one_line(line, cause, cli, tmp_path):
    (tmp_path / "file").write_text("")
    [message] = cli(line, 2).err.splitlines()
    assert cause in message


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt, 130), (OSError(28, "full"), 2)]
)
def test_a_failure_while_writing_leaves_earlier_output_whole(
    failure, status, cli, tmp_path, monkeypatch
):
    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "o").iterdir()}

    def fail(*arguments):
        raise failure

    cli("run chain --policy heft --out o")
    before = contents()
    monkeypatch.setattr(output, "write_jobs", fail)
    cli("run wordcount --out o", status)
    assert contents() == before


@pytest.mark.parametrize("name", ["workload.json", "jobs.csv"])
def test_out_never_changes_the_input(name, cli, tmp_path):
    (tmp_path / name).write_text(text := document(stage()))
    assert "overwrite the input" in cli(f"run {name} --cluster 2x2 --out .", 2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def test_a_folder_can_be_used_again_and_says_what_is_left_over(cli):
    cli("run chain --policy fifo --out o")
    assert "warning" not in cli("run o/workload.json --policy heft --out o").err
    assert "earlier run: schedule.csv, gantt.png" in cli("compare chain --policy fifo --out o").err


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (
            "info chain --cluster 1x1 --cluster=8x4",
            "--cluster is given 2 times; only the last, '8x4'",
        ),
        ("generate paper --seed 1 --out w --seed 2", "--seed is given 2 times"),
        ("info chain --seed 1", "--seed"),
        ("info chain --without failures --without skew", "failures"),
    ],
)
def test_an_option_that_does_not_act_says_so(line, warning, cli):
    assert warning in cli(line).err


def test_the_what_ifs_reach_the_workload_and_info_shows_its_effects(cli, tmp_path):
    machines = [{"name": "m", "slowdown": 3}]
    (tmp_path / "w.json").write_text(document(stage(warmup=2), machines=machines, version=2))
    assert all(kind in cli("info w.json").out for kind in ("warm-up", "slow-machines"))
    assert "slow-machines" not in cli("info w.json --without slow-machines").out
    cli("convert w.json c.json --resize 3 --plain --network 9 --estimate-error 0.5 --seed 7")
    options = {"resize": 3, "plain": True, "network": 9, "estimate_error": 0.5, "seed": 7}
    assert load("c.json") == load("w.json", **options)
    assert (len(load("c.json").machines), load("c.json").seed) == (3, 7)


def test_a_spec_may_name_its_precedence_anywhere():
    assert run("chain", "pipeline@strict").makespan == 24


def test_instances_of_one_class_get_names_of_their_own():
    rows = compare("chain", [make_policy("heuristic"), make_policy("heuristic:d=2")])
    assert [row.policy for row in rows] == ["Heuristic", "Heuristic #2"]


def test_every_csv_file_quotes_what_a_spreadsheet_would_split():
    assert csv_cells("a;=2+2", "=1", None, True, 1e-9) == '"a;=2+2",\'=1,,true,1e-09'


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "info", "chain"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_names_stay_text_in_the_terminal(cli, tmp_path):
    names = ["[red]x[/red]", "\x1b[2Jwipe", "two\nlines", ":smile:"]
    applications = [{"name": name, "queue": name, "stages": [stage()]} for name in names]
    (tmp_path / "w.json").write_text(json.dumps({"applications": applications}))
    text = cli("compare w.json --policy fifo --policy fair").out
    assert all(name in text for name in ["[red]x[/red]", "\\x1b[2Jwipe", "two\\nlines", ":smile:"])


def test_schedules_are_the_same_in_every_process(tmp_path):
    script = (
        "import fracsched as fs, hashlib;"
        "rows = fs.compare(fs.mapreduce(applications=3), jobs=1).results;"
        "print(hashlib.sha256(repr([list(row.schedule) for row in rows]).encode()).hexdigest())"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": n}
        )
        for n in "12"
    )
    assert first == second


def test_help_loads_no_numerical_library():
    script = (
        "import sys, fracsched.cli as c; c.main(['--help']); print(*sys.modules, file=sys.stderr)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "click" in loaded.split()
    assert not {"numpy", "scipy", "matplotlib", "networkx", "simpy"} & set(loaded.split())


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_ends_a_long_solve_cleanly(tmp_path):
    line = ["run", "paper", "--policy", "lp-bvn:slot=0.02", "--out", str(tmp_path / "o")]
    with subprocess.Popen(
        [*COMMAND, *line],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (tmp_path / "o").exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].split() == ["interrupted"]
    assert process.returncode == 130
    assert not (tmp_path / "o").exists()
