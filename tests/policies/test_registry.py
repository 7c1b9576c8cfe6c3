"""SPECs, and policies of one's own."""

import sys

import pytest

from experiments import run
from policies import make_policy, plugins, policy_names
from policies.registry import PolicySpec, Traits, catalogue, traits_of
from simulator import PolicyError
from workloads import InputError

MINE = '''
from __future__ import annotations
from dataclasses import dataclass
from typing import Literal
from simulator import Policy

@dataclass
class Mine(Policy):
    """Takes tasks in turn.

    share: how much to do
    """
    share: float = 1.0
    order: Literal["up", "down"] = "up"
    loud: bool = False
    label: str | None = None

    def schedule(self, sim):
        for task in list(sim.ready_tasks()):
            if sim.machines[0].fits(task.stage):
                sim.start(task, sim.machines[0], progress=1 / self.share)
'''


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "policies.py").write_text(MINE)
    return tmp_path / "policies.py"


def test_a_file_is_loaded_by_path_and_its_options_are_typed(mine):
    before = list(sys.path)
    policy = make_policy(f"{mine}:Mine:share=2,order=DOWN,loud=yes,label=a,b")
    assert (policy.share, policy.order, policy.loud, policy.label) == (2.0, "down", True, "a,b")
    assert sys.path == before
    assert run("chain", str(mine)).makespan == 24


def test_an_exception_shows_the_users_own_line(mine):
    with pytest.raises(PolicyError, match=r"ZeroDivisionError.*policies.py, line 21: sim.start"):
        run("chain", f"{mine}:Mine:share=0")


def test_a_method_with_the_wrong_arguments_is_the_policys_fault(mine):
    mine.write_text(MINE.replace("schedule(self, sim)", "schedule(self)"))
    with pytest.raises(PolicyError, match=r"Mine.schedule\(\) takes 1 positional"):
        run("chain", str(mine))


def test_a_path_may_hold_an_equals_sign_and_an_option_may_end_in_py(tmp_path):
    (tmp_path / "rate=0.1.py").write_text(MINE)
    assert make_policy(f"{tmp_path}/rate=0.1.py:Mine:label=x.py").label == "x.py"
    assert PolicySpec.parse("fair:config=x.py") == PolicySpec(None, "fair", "config=x.py")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(:\n", "line 1: SyntaxError"),
        ("\nimport nowhere_to_be_found\n", "ModuleNotFoundError.*line 2"),
        ("raise SystemExit(3)\n", "SystemExit"),
        (MINE + "    def __post_init__(self): raise SystemExit\n", "cannot be made: SystemExit"),
        ("class Mine: pass\n", "not a subclass"),
        (MINE.replace("Mine", "Mina"), "did you mean 'Mina'"),
        (MINE.replace("def schedule", "def shedule"), "no method schedule"),
    ],
)
def test_a_bad_file_names_the_cause(source, message, mine):
    mine.write_text(source)
    with pytest.raises(InputError, match=message):
        make_policy(f"{mine}:Mine")


def test_an_entry_point_adds_a_policy(tmp_path, monkeypatch, request):
    (tmp_path / "extra_policy.py").write_text(MINE)
    (info := tmp_path / "extra_policy-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extra-policy\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fracsched.policies]\nmine = extra_policy:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    plugins.installed.cache_clear()
    request.addfinalizer(plugins.installed.cache_clear)
    assert "mine" in policy_names()
    assert run("chain", "mine:share=1").makespan == 24
    assert catalogue()[-1]["options"][0]["meaning"] == "how much to do"


def test_every_built_in_option_is_explained():
    assert all(option["meaning"] for entry in catalogue() for option in entry["options"])


@pytest.mark.parametrize("spec", [*policy_names(), "heuristic:d=5"])
def test_a_policy_object_has_the_traits_of_its_spec(spec):
    assert traits_of(make_policy(spec)) == traits_of(spec)


def test_nothing_is_assumed_about_a_subclass_of_a_built_in_policy():
    class Mine(type(make_policy("heft"))):
        pass

    assert traits_of("heft").strict_edges
    assert traits_of(Mine()) == Traits()
