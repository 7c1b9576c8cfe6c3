"""The part of a gap that effects cause."""

import pytest

from experiments import compare, run
from experiments.output.tables import result_table
from workloads import Application, Machine, Network, Stage, Workload


def three_tasks(**effects):
    """Whole tasks need 8 s on two machines, against a bound of 6 s."""
    stage = Stage("s", [4, 4, 4], **effects)
    return Workload([Machine("a"), Machine("b")], [Application("x", [stage])])


def test_a_failure_explains_only_the_time_that_it_costs():
    """The failure adds 2 s of work, which raises the bound to 7 s. Packing costs 1 s."""
    result = run(three_tasks(failures={0: [0.5]}), "fifo")
    assert (result.gap, result.gap_from_effects) == pytest.approx((2 / 6, 1 / 6))
    assert "about 17%; the bound leaves effects out" in result_table(result)
    assert "gaps of about 17%" in repr(compare(result.workload, ["fifo"]))


def test_waiting_for_data_on_edges_is_the_fault_of_the_policy():
    lead = Stage("lead", [1], output_mb={"follower": 200})
    stages = [lead, Stage("follower", [10, 10], {"lead": 0})]
    machines = [Machine("a"), Machine("b")]
    result = run(Workload(machines, [Application("x", stages)], network=Network(1, 1)), "fifo")
    assert (result.makespan, result.gap_from_effects) == (111, 0)


def test_without_effects_there_is_nothing_to_say():
    result = run(three_tasks(), "fifo")
    assert result.gap_from_effects is None and "effects" not in result_table(result)
