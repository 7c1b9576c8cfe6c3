from pathlib import Path

import pytest

from workloads import Application, InputError, Machine, Stage, Workload, load, read_trace
from workloads.trace import EFFECTS
from workloads.whatif import effects_in, without

EVERYTHING = Path(__file__).parents[1] / "frozen/workload-v2.json"


@pytest.mark.parametrize("kind", EFFECTS)
def test_each_kind_goes_alone(kind):
    assert effects_in(load(EVERYTHING)) == list(EFFECTS)
    trace = read_trace(EVERYTHING, without=kind)
    assert effects_in(trace.workload) == [each for each in EFFECTS if each != kind]
    assert kind not in dict(trace.effects)
    assert trace.warnings == ()


def test_an_absent_kind_warns_and_changes_nothing():
    workload = load("chain")
    assert without(workload, "failures") is workload
    [warning] = read_trace("chain", without=["Warm_Up"]).warnings
    assert warning.startswith("--without warm-up changes nothing")


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match="did you mean 'slow-machines'"):
        load("chain", without="skew, slow-machine")


def test_without_failures_a_lost_machine_stays_and_its_replacement_never_comes():
    machines = [
        Machine("lost", available=[(0, 10)]),
        Machine("larger", vcores=2, available=[(11, None)]),
        Machine("replacement", available=[(12, None)]),
        Machine("late", available=[(20, None)]),
    ]
    repaired = without(Workload(machines, []), "failures")
    assert repaired.machines == (Machine("lost"), machines[1], machines[3])


def test_skew_and_driver_keep_the_work_and_the_order():
    scan, _, report = load(EVERYTHING, without="skew,driver").applications[0].stages
    assert (scan.tasks, report.delay, report.waits_for) == ((11, 11), 0, ("join",))


def test_plain_works_on_a_stated_workload():
    trace = read_trace(EVERYTHING, plain=True)
    assert effects_in(trace.workload) == ["skew", "driver"]
    assert trace.effects == ()
    assert "only the original log" in trace.warnings[0]


def test_a_stated_workload_lists_its_effects():
    effects = dict(read_trace(EVERYTHING).effects)
    assert effects["failures"].endswith("(failed attempts: 2, machines that leave: 1)")
    assert len(effects) == 5


@pytest.mark.parametrize(
    "option",
    [{"plain": True}, {"seed": 3}, {"network": "100"}, {"precedence": "fractional"}],
    ids=lambda option: next(iter(option)),
)
def test_an_option_that_cannot_act_says_so(option):
    ordered = Application("a", [Stage("s", [1]), Stage("t", [1], waits_for=["s"])])
    [warning] = read_trace(ordered, **option).warnings
    assert warning.startswith(f"--{next(iter(option))} ")
    assert "changes nothing" in warning


def test_estimates_are_set_and_a_files_own_are_kept():
    assert (load(EVERYTHING, seed=2).estimate_error, load(EVERYTHING, seed=2).seed) == (0.5, 2)
    assert load("chain", estimate_error=0).estimate_error == 0
    with pytest.raises(InputError, match="estimate_error must be finite and not negative"):
        load("chain", estimate_error=-1)
