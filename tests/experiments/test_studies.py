"""Figure 1, the study of switch costs and load, and the commands that sweep."""

import re

import pytest

from experiments import run
from experiments.analysis.confidence import estimate
from experiments.studies import figure1, payoff
from experiments.studies.claims import HEURISTICS, judge
from fracsched.cli import main
from tests.experiments.sweeps.helpers import untimed, write_inputs
from workloads.generators import paper


def verdicts(lp_bvn, *heuristics):
    curves = {
        name: {p: estimate([value]) for p, value in zip((0, 0.5, 1), values, strict=True)}
        for name, values in zip(("lp-bvn", *HEURISTICS), (lp_bvn, *heuristics), strict=True)
    }
    return judge(curves)


def test_claims_hold_on_numbers_that_bear_them_out():
    claims = verdicts([10, 11, 12], [20, 40, 80], [19, 30, 50], [18, 25, 30], [17, 20, 22])
    assert [claim.verdict for claim in claims] == ["holds"] * 4


def test_claims_fail_on_numbers_that_do_not():
    claims = verdicts([30, 40, 50], [20, 25, 30], [21, 26, 31], [22, 27, 32], [23, 28, 33])
    assert [claim.verdict for claim in claims] == ["does not hold"] * 4
    assert claims[1].evidence == "30.0 s to 50.0 s (+67%)"


def test_a_claim_that_holds_in_part_says_where():
    beats, _, _, narrows = verdicts(
        [10, 11, 23], [20, 40, 80], [21, 30, 50], [18, 25, 30], [17, 20, 22]
    )
    assert (beats.verdict, narrows.verdict) == ("holds in part", "holds in part")
    assert "only at p = 0 to 0.5" in beats.evidence and "only at p = 0.5 to 1" in narrows.evidence


def test_figure1_holds_the_makespans_of_checked_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(figure1, "PROBABILITIES", [0.0, 0.1])
    monkeypatch.chdir(tmp_path)
    assert main(["figure1", "--seed", "3", "--seeds", "2", "--slot", "8", "--jobs", "1"]) == 0

    rows = untimed(tmp_path / "figure1" / "figure1.csv")
    assert list(rows[0]) == ["seed", "p", "policy", "makespan"]
    found = {(row["seed"], row["p"], row["policy"]): float(row["makespan"]) for row in rows}
    policies = ["lp-bvn", *HEURISTICS, "pipeline", "lower-bound", "strict-lower-bound"]
    assert list(found) == [(s, p, each) for s in "34" for p in ("0.0", "0.1") for each in policies]
    alone = run(paper(p=0.1, seed=4), "lp-bvn:slot=8")
    assert found["4", "0.1", "lp-bvn"] == alone.makespan
    assert found["4", "0.1", "lower-bound"] == pytest.approx(alone.lower_bound)
    assert found["4", "0.1", "strict-lower-bound"] == pytest.approx(alone.strict_lower_bound)
    assert {row["checked"] for row in untimed(tmp_path / "figure1" / "results.csv")} == {"true"}
    assert (tmp_path / "figure1" / "figure1.png").read_bytes().startswith(b"\x89PNG")
    assert b"ours, not in the paper" in (tmp_path / "figure1" / "figure1.svg").read_bytes()
    assert capsys.readouterr().out.count("Claim ") == 4


@pytest.mark.parametrize(
    "option", [["--slot", "0"], ["--slot", "1e-6"], ["--seeds", "0"], ["--jobs", "0"]]
)
def test_figure1_refuses_bad_options_before_any_run(tmp_path, capsys, option):
    assert main(["figure1", "--out", str(tmp_path / "out"), *option]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_saving_is_against_the_best_baseline_on_the_same_workload():
    def row(seed, policy, time, precedence="recorded"):
        figures = {"weighted_flow_time": time, "weighted_flow_lower_bound": 5}
        return {"seed": seed, "policy": policy, "precedence": precedence, **figures}

    rows = [row(0, "fifo", 100), row(0, "heft", 200), row(1, "fifo", 30), row(1, "heft", 10)]
    for precedence, time in (("strict", 9), ("recorded", 8), ("fractional", 4)):
        rows += [row(seed, payoff.COMPLETION_POLICY, time, precedence) for seed in (0, 1)]
    unpreempted = [row(seed, payoff.COMPLETION_POLICY, 12, "strict") for seed in (0, 1)]
    # The best baselines take 100 and 10.
    assert payoff.savings(rows, unpreempted) == {
        "order alone": pytest.approx([0.88, -0.2]),
        "+ preemption": pytest.approx([0.91, 0.1]),
        "+ recorded overlap": pytest.approx([0.92, 0.2]),
        "+ full overlap (what-if)": pytest.approx([0.96, 0.6]),
        "limit on recorded edges": pytest.approx([0.95, 0.5]),
    }


def test_a_buffer_with_room_for_every_chunk_counts_as_unlimited():
    def row(chunks, buffer, makespan):
        figures = {"makespan": makespan, "strict_lower_bound": 10}
        return {"p": 1, "seed": 0, "chunks": chunks, "buffer": buffer, **figures}

    [gains] = payoff.by_chunks([row(2, None, 8), row(4, None, 5), row(4, 2, 6)]).values()
    assert gains["buffer 2"][2].mean == gains["buffer unlimited"][2].mean == pytest.approx(0.2)
    assert gains["buffer 2"][4].mean == pytest.approx(0.4)


def test_the_study_writes_its_plots_and_their_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(payoff, "_PAPER", {"generator": "paper", "jobs": 4, "p": 1})
    monkeypatch.setattr(payoff, "_SWITCH_COSTS", [0.1, 10])
    monkeypatch.setattr(payoff, "_CHUNKS", [2, 4])
    monkeypatch.setattr(payoff, "_STATES_MB", [1, 1000])
    monkeypatch.setitem(payoff._MAPREDUCE, "applications", 3)
    monkeypatch.setattr(payoff, "_LOADS", [0.5, 1])
    options = ["--seeds", "1", "--workloads", "2", "--jobs", "1"]
    assert main(["study", "--out", str(tmp_path), *options]) == 0
    for name in ("switch-cost", "state", "chunks", "load"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert {row["status"] for row in untimed(tmp_path / name / "results.csv")} == {"ok"}
    unpreempted = untimed(tmp_path / "no-preemption" / "results.csv")
    assert [row["preemptions"] for row in unpreempted] == ["0", "0"]
    assert re.search(r"\+ recorded overlap .* 2 of 2", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("faults", "status"), [('["none", "refuse"]', 0), ('["none", "stuck"]', 1), ('"refuse"', 2)]
)
def test_the_status_of_sweep_tells_a_refusal_from_a_failure(tmp_path, capsys, faults, status):
    write_inputs(tmp_path)
    study = 'workloads = "w.json"\npolicies = "serial.py"\nplot.y = "makespan"\n'
    (tmp_path / "s.toml").write_text(f"{study}parameters.fault = {faults}", encoding="utf-8")
    arguments = ["sweep", str(tmp_path / "s.toml"), "--out", str(tmp_path / "out"), "--jobs", "1"]
    assert main(arguments) == status
    assert "'serial.py' on 'w.json' (fault=" in capsys.readouterr().err
    assert untimed(tmp_path / "out" / "results.csv")[-1]["error"]
