"""Python objects and what-ifs in a study."""

import io
from dataclasses import replace

from experiments import run
from experiments.sweeps import variants
from experiments.sweeps.runner import Runner
from policies import make_policy
from simulator import Policy
from tests.experiments.sweeps.helpers import planned, run_study, write_inputs
from tests.random_workloads import with_effects
from workloads import load, read_trace, save
from workloads.generators import mapreduce


def test_a_study_takes_workloads_and_policies_from_python(tmp_path):
    class Once(Policy):  # as in a notebook, no worker can import it
        used = False

        def setup(self, sim):
            assert not self.used
            self.used = True

        def schedule(self, sim):
            if not sim.machines[0].tasks and (task := next(sim.ready_tasks(), None)):
                sim.start(task, sim.machines[0])

    done = run_study(
        tmp_path,
        workloads=[load("chain"), {"workload": io.StringIO("stage,work\na,5\n"), "name": "sheet"}],
        policies=[Once(), make_policy("heuristic"), make_policy("heuristic:d=2")],
    )
    assert [(row["workload"], row["policy"], row["makespan"]) for row in done.rows[:4]] == [
        ("workload", "Once", 24),
        ("workload", "Heuristic", 24),
        ("workload", "Heuristic #2", 17),
        ("sheet", "Once", 5),
    ]
    assert list(done.to_pandas()["status"]) == ["ok"] * 6


def test_what_ifs_are_keys_and_give_the_figures_of_single_runs(tmp_path):
    save(with_effects(mapreduce(applications=3), 1), tmp_path / "w.json")
    parameters = {"resize": [2, 5], "without": [[], ["failures", "warm-up"]], "network": 10}
    done = run_study(tmp_path, policies="fifo", parameters=parameters)
    assert [row["without"] for row in done.rows] == ["none", "failures + warm-up"] * 2
    for row, without in zip(done.rows, ["", "failures,warm-up"] * 2, strict=True):
        options = {"resize": row["resize"], "without": without, "network": 10}
        assert row["makespan"] == run(tmp_path / "w.json", "fifo", **options).makespan


def test_seeds_decide_the_estimates(tmp_path):
    workloads = [
        {"file": "mapreduce", "estimate_error": 2, "seed": [3, 4]},
        {"generator": "mapreduce", "applications": 4, "estimate_error": 2, "resize": 2},
    ]
    done = run_study(tmp_path, workloads=workloads, policies="heft", seeds=[5, 6])
    sources = [*[load("mapreduce")] * 2, *(mapreduce(applications=4, seed=n) for n in (5, 6))]
    sources[2:] = [load(each, resize=2) for each in sources[2:]]
    for row, source in zip(done.rows, sources, strict=True):
        alone = run(replace(source, estimate_error=2, seed=row["seed"]), "heft")
        assert row["mean_completion_time"] == alone.mean_completion_time
    assert len({row["mean_completion_time"] for row in done.rows}) == 4


def test_calibrate_names_files_beside_the_study(tmp_path, monkeypatch):
    def read(source, calibrate, **_):
        asked.append(calibrate)
        return read_trace(source)

    asked = []
    write_inputs(tmp_path)
    monkeypatch.setattr(variants, "read_trace", read)
    planned(tmp_path, parameters={"calibrate": [[], "a.gz", ["a.gz", "b.gz"]]})
    assert asked == [[], [tmp_path / "a.gz"], [tmp_path / "a.gz", tmp_path / "b.gz"]]


def test_what_a_configuration_includes_is_hashed_and_travels(tmp_path):
    def write(capacity):
        (folder / "parts/queues.xml").write_text(
            "<configuration><property><name>yarn.scheduler.capacity.root.queues</name>"
            "<value>default</value></property><property><name>"
            f"yarn.scheduler.capacity.root.default.capacity</name><value>{capacity}</value>"
            "</property></configuration>"
        )
        return planned(folder, policies="capacity:config=c.xml")

    write_inputs(folder := tmp_path / "inputs")
    (folder / "parts").mkdir()
    (folder / "c.xml").write_text(
        '<configuration xmlns:xi="http://www.w3.org/2001/XInclude">'
        '<xi:include href="parts/queues.xml"/></configuration>'
    )
    before, plan = write("100"), write("100.0")
    assert before.runs[0].spec.key != plan.runs[0].spec.key
    assert (folder / "parts/queues.xml").resolve() in [path.resolve() for path in plan.files]
    folder.rename(tmp_path / "gone")
    assert Runner(tmp_path / "scratch").execute(plan.runs[0].spec).status == "ok"


def test_a_cluster_history_brings_its_configuration_as_it_does_in_a_single_run(tmp_path):
    rows = run_study(tmp_path, workloads="yarn-day-capped", policies=["capacity", "fifo"]).rows
    expected = [run("yarn-day-capped", policy).makespan for policy in ("capacity", "fifo")]
    assert [row["makespan"] for row in rows] == expected
    assert expected[0] != expected[1]


def test_a_policy_that_ignores_executors_is_called_an_idealisation(tmp_path, caplog):
    run_study(tmp_path, workloads="yarn-day", policies=["capacity", "srpt"])
    [warning] = [message for message in caplog.messages if "idealisation" in message]
    assert warning.startswith("srpt is an idealisation")
