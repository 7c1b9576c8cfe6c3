"""From a study to its runs."""

import pytest

from experiments import sweep
from experiments.analysis.sweep_layout import Layout
from experiments.sweeps.plan import plan
from experiments.sweeps.study import parse_study, read_study
from tests.experiments.sweeps.helpers import SERIAL, planned, write_inputs
from workloads import InputError


@pytest.fixture
def folder(tmp_path):
    write_inputs(tmp_path)
    return tmp_path


def cells(plan, *columns):
    return [tuple(run.cells[column] for column in columns) for run in plan.runs]


def test_a_parameter_multiplies_only_the_entries_that_take_it(folder):
    runs = planned(
        folder,
        workloads=["w.json", {"generator": "paper"}],
        policies=["heuristic", "heuristic:d=7"],
        parameters={"p": [0.1, 0.9], "d": [1, 2]},
        seeds=[4, 5],
    )
    policies = [("heuristic", 1), ("heuristic", 2), ("heuristic:d=7", None)]
    # Nothing about the file is random, so it is not repeated for each seed.
    settings = [("w.json", None, None), *(("paper", p, s) for p in (0.1, 0.9) for s in (4, 5))]
    expected = [(*setting, *policy) for setting in settings for policy in policies]
    assert cells(runs, "workload", "p", "seed", "policy", "d") == expected
    assert runs.layout() == Layout("p", ["workload"], ["policy", "precedence", "d"])


def test_an_entrys_own_option_and_precedence_win_over_the_parameters(folder):
    runs = planned(
        folder,
        policies=[{"policy": "heuristic", "d": 3}, "heft@strict"],
        parameters={"d": [1, 2], "precedence": ["recorded", "fractional"]},
    )
    assert cells(runs, "policy", "d", "precedence") == [
        ("heuristic", 3, "recorded"),
        ("heft", None, "strict"),
        ("heuristic", 3, "fractional"),
    ]


def test_a_policy_with_a_seed_gets_each_and_its_options_never_hide_a_column(folder):
    source = SERIAL.replace("n: int = 0,", "n: int = 0, seed: int = 0, gap: int = 0,")
    (folder / "serial.py").write_text(source, encoding="utf-8")
    runs = planned(folder, seeds=2, parameters={"gap": 5})
    assert cells(runs, "seed", "policy.gap") == [(0, 5), (1, 5)]
    assert [run.spec.policy.options["seed"] for run in runs.runs] == [0, 1]


def test_a_pattern_is_a_workload_for_each_match(folder):
    write_inputs(folder / "more", work=9)
    assert cells(planned(folder, workloads="**/w.json"), "workload") == [
        ("more/w.json",),
        ("w.json",),
    ]


def test_the_key_follows_the_content_of_every_input_and_not_its_place(tmp_path):
    def key(folder):
        runs = planned(folder, policies="serial.py:Serial:config=c", parameters={"cluster": "k"})
        return runs.runs[0].spec.key

    def inputs(name, work=3, config="1", speed=1, comment=""):
        write_inputs(folder := tmp_path / name, work)
        (folder / "c").write_text(config, encoding="utf-8")
        cluster = f'{{"machines": [{{"name": "m", "speed": {speed}}}]}}'
        (folder / "k").write_text(cluster, encoding="utf-8")
        (folder / "serial.py").write_text(SERIAL + comment, encoding="utf-8")
        return folder

    assert key(inputs("here")) == key(inputs("p=1"))
    changes = [{}, {"work": 4}, {"config": "2"}, {"speed": 2}, {"comment": "# new"}]
    assert len({key(inputs("here", **change)) for change in changes}) == len(changes)


def test_the_key_follows_the_software(folder, monkeypatch):
    before = planned(folder).runs[0].spec.key
    monkeypatch.setattr("experiments.sweeps.runner.software", lambda: {"version": "9", "code": ""})
    assert planned(folder).runs[0].spec.key != before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_is_read_as_editors_save_it_and_its_record_reads_back(folder, encoding):
    text = 'workloads = "w.json"\r\npolicies = ["heft"]\r\n[parameters]\r\nswitch-cost = [0, 1]\r\n'
    (folder / "s.toml").write_bytes(text.encode(encoding))
    study = read_study(folder / "s.toml")
    assert cells(plan(study), "switch_cost") == [(0,), (1,)]
    assert parse_study(study.to_dict(), folder) == study


BASE = 'workloads = [{generator = "paper"}]\npolicies = ["heuristic"]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "names no workloads"),
        ('workloads = ["paper', "not valid TOML"),
        (BASE + "version = 2\nrepeats = 3", "has version 2 .* upgrade fracsched"),
        (BASE + 'version = "1"', "version must be"),
        (BASE + "seds = 3", "did you mean 'seeds'"),
        (BASE + "seeds = 0", "seeds must be"),
        (BASE + "seeds = [1.5]", "seeds must be"),
        (BASE + "timeout = -1", "timeout must be"),
        (BASE + "[parameters]\nseeds = 3", "belongs above"),
        (BASE + "[parameters]\nswich_cost = 1", "did you mean 'switch_cost'"),
        (BASE + "[parameters]\nswitch_cost = -1", "not negative"),
        (BASE + "[parameters]\np = []", "needs from 1"),
        (BASE + '[parameters]\np = "high"', "p must be a number"),
        (BASE + "[parameters]\np = nan", "takes numbers"),
        (BASE + "[parameters]\nd = [1, 0]", "policy 'heuristic'"),
        (BASE + '[parameters]\nprecedence = "stric"', "did you mean 'strict'"),
        (BASE + '[parameters]\ncluster = "4by8"', "neither a file nor NxC"),
        (BASE + "seeds = 999999\n[parameters]\np = [0, 1]", "1,999,998 runs"),
        (BASE + '[plot]\nx = "polcy"', "did you mean 'policy'"),
        ('workloads = "papr"\npolicies = "heft"', "did you mean 'paper'"),
        ('workloads = "paper"\npolicies = "heft"\nparameters.p = 1', "for the generator, write"),
        ('workloads = "gone.json"\npolicies = "heft"', "no such file"),
        ('workloads = "serial.py"\npolicies = "heft"', "not in a known format"),
        ('workloads = {generator = "paper", job = 3}\npolicies = "heft"', "did you mean 'jobs'"),
        ('workloads = "paper"\npolicies = "heftt"', "did you mean 'heft'"),
        ('workloads = "paper"\npolicies = "gone.py"', "no such file"),
        ('workloads = "paper"\npolicies = "serial.py:Serial:config=gone"', "no such file"),
        (
            'workloads = "paper"\npolicies = ["heft", {policy = "heuristic", name = "heft"}]',
            "another name",
        ),
    ],
)
def test_a_mistake_is_one_line_before_anything_runs(folder, text, message):
    (folder / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message) as caught:
        sweep(folder / "s.toml", folder / "out")
    assert "\n" not in str(caught.value) and "s.toml" in str(caught.value)
    assert not (folder / "out").exists()


def test_a_study_as_windows_saves_it(tmp_path, caplog):
    text = 'workloads = ["büro.csv"]\npolicies = ["fifo"]'
    (tmp_path / "s.toml").write_bytes(text.encode("cp1252"))
    assert read_study(tmp_path / "s.toml").workloads[0].source == "büro.csv"
    assert "read as cp1252" in caplog.text
