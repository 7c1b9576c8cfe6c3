"""A schedule that skips an effect is rejected, and no allowance adds up to a hole."""

import pytest

from simulator import Violation, check_schedule, read_schedule
from workloads import Application, Costs, Machine, Network, Stage, Workload

M, N, O = Machine("m"), Machine("n"), Machine("o")  # noqa: E741
LEAVES = Machine("n", available=[(0, 3), (9, None)])


def workload(machines, *stages, arrival=0, **more):
    return Workload(machines, [Application("app", stages, arrival)], **more)


def check(model, text, folder):
    """Rows are `stage task machine start end kind`, with or without `attempt`."""
    rows = [row.split() for row in text.split("; ")]
    header = "application,stage,task,machine,start,end,kind" + ",attempt" * (len(rows[0]) == 7)
    (folder / "s.csv").write_text("\n".join([header, *("app," + ",".join(row) for row in rows)]))
    check_schedule(read_schedule(folder / "s.csv", model))


FAILS = workload([M], Stage("a", [4], failures={0: [0.5]}))
SHUFFLE = workload([M, LEAVES], Stage("a", [2], local_output=True), Stage("b", [2], {"a": 0}))
MOVES = workload([M, N], Stage("a", [2], state_mb=100), network=Network(100, 100))

# A rule, a workload, a valid schedule, and one that breaks that rule.
CASES = {
    "skips a failure": ("failure", FAILS, "a 0 m 0 2 lost; a 0 m 2 6 work", "a 0 m 0 4 work"),
    "fails early": (
        "failure",
        FAILS,
        "a 0 m 0 1 lost 0; a 0 m 1 3 lost 1; a 0 m 3 7 work 2",
        "a 0 m 0 1 lost 0; a 0 m 1 5 work 1",
    ),
    "keeps the work of a failed attempt": (
        "work",
        FAILS,
        "a 0 m 0 2 lost 0; a 0 m 2 6 work 1",
        "a 0 m 0 2 lost 0; a 0 m 2 4 work 1",
    ),
    "skips a warm-up": (
        "setup",
        workload([M, N], Stage("a", [1, 1], warmup=2)),
        "a 0 m 0 2 setup; a 0 m 2 3 work; a 1 m 3 4 work",
        "a 0 m 0 2 setup; a 0 m 2 3 work; a 1 n 3 4 work",
    ),
    "skips a machine's warm-up": (
        "setup",
        workload([Machine("m", warmup=1)], Stage("a", [1])),
        "a 0 m 0 1 setup; a 0 m 1 2 work",
        "a 0 m 0 1 work",
    ),
    "skips a remote read": (
        "setup",
        workload([M, N], Stage("a", [1], hosts=[["m"]], input_mb=100), network=Network(100, 10)),
        "a 0 n 0 1 setup; a 0 n 1 2 work",
        "a 0 n 0 0.9 setup; a 0 n 0.9 1.9 work",
    ),
    "skips a remote read altogether": (
        "setup",
        workload([M, N], Stage("a", [5], hosts=[["m"]], input_mb=100), network=Network(10, 10)),
        "a 0 n 0 10 setup; a 0 n 10 15 work",
        "a 0 n 0 5 work",
    ),
    "stays warm on a machine that left and came back": (
        "setup",
        workload([Machine("n", available=[(0, 3), (9, None)], warmup=1)], Stage("a", [1, 1])),
        "a 0 n 0 1 setup; a 0 n 1 2 work; a 1 n 9 10 setup; a 1 n 10 11 work",
        "a 0 n 0 1 setup; a 0 n 1 2 work; a 1 n 9 10 work",
    ),
    "leaves its state behind": (
        "setup",
        MOVES,
        "a 0 m 0 1 work; a 0 m 2 3 work",
        "a 0 m 0 1 work; a 0 n 1 2 work",
    ),
    "ignores a slow machine": (
        "work",
        workload([Machine("m", slowdown=2)], Stage("a", [1])),
        "a 0 m 0 2 work",
        "a 0 m 0 1 work",
    ),
    "numbers a straggler out of its way": (
        "work",
        workload([M], Stage("a", [1], stragglers={0: 2})),
        "a 0 m 0 2 work 1",
        "a 0 m 0 1 work 1",
    ),
    "ignores contention": (
        "work",
        workload([Machine("m", vcores=2)], Stage("a", [2, 4], contention=0.5)),
        "a 0 m 0 3 work; a 1 m 0 5 work",
        "a 0 m 0 2 work; a 1 m 0 4 work",
    ),
    "outstays its machine": (
        "availability",
        workload([LEAVES], Stage("a", [2])),
        "a 0 n 1 3 work",
        "a 0 n 2 4 work",
    ),
    "comes before its machine": (
        "availability",
        workload([LEAVES], Stage("a", [2])),
        "a 0 n 9 11 work",
        "a 0 n 8 10 work",
    ),
    "reads output that is gone": (
        "precedence",
        SHUFFLE,
        "a 0 n 0 2 lost 0; a 0 m 3 5 work 1; b 0 m 5 7 work 0",
        "a 0 n 0 2 work 0; b 0 m 4 6 work 0",
    ),
    "calls its only work lost": (
        "work",
        SHUFFLE,
        "a 0 n 0 2 work 0; b 0 m 2 4 work 0",
        "a 0 n 0 2 lost 0; b 0 m 2 4 work 0",
    ),
    "two copies": (
        "exclusivity",
        workload([M, N, O], Stage("a", [2])),
        "a 0 m 0 2 work 0; a 0 n 1 2 lost 1",
        "a 0 m 0 2 work 0; a 0 n 1 2 lost 1; a 0 o 1 2 lost 2",
    ),
    "adds two attempts up": (
        "work",
        workload([M, N], Stage("a", [2])),
        "a 0 m 0 1 lost 0; a 0 n 0 2 work 1",
        "a 0 m 0 1 work 0; a 0 n 0 1 work 1",
    ),
    "trails a copy": (
        "precedence",
        workload([M, Machine("n", speed=2), O], Stage("a", [8]), Stage("b", [2], {"a": 1})),
        "a 0 m 0 5 lost 0; a 0 n 1 5 work 1; b 0 o 3 4 work 0; b 0 o 5 6 work 0",
        "a 0 m 0 5 lost 0; a 0 n 1 5 work 1; b 0 o 3 5 work 0",
    ),
    "works on when its lead has failed": (
        "precedence",
        workload([M, N], Stage("a", [4], failures={0: [0.5]}), Stage("b", [8], {"a": 1})),
        "a 0 m 0 2 lost; a 0 m 2 6 work; b 0 n 0 2 work; b 0 n 3 9 work",
        "a 0 m 0 2 lost; a 0 m 2 6 work; b 0 n 0 8 work",
    ),
    "lost rows in a row overtake": (
        "precedence",
        workload([M, N], Stage("a", [10]), Stage("b", [1], {"a": 1})),
        "a 0 m 0 10 work; b 0 n 2 2.2 lost; b 0 n 3 3.2 lost; b 0 n 10 11 work",
        "a 0 m 0 10 work; b 0 n 2 2.2 lost; b 0 n 2.2 2.4 lost; b 0 n 10 11 work",
    ),
    "starts early on a machine that hardly moves": (
        "arrival",
        workload([M, Machine("n", speed=1e-9)], Stage("a", [9]), arrival=20, costs=Costs(5)),
        "a 0 m 20 25 setup; a 0 m 25 34 work",
        "a 0 n 15 20 setup; a 0 n 20 21 work; a 0 m 21 30 work",
    ),
    "a long row overbooks": (
        "capacity",
        workload([M, N], Stage("a", [5, 1])),
        "a 0 m 0 5 work; a 1 m 5 1e9 wait; a 1 m 1e9 1000000001 work",
        "a 0 m 0 5 work; a 1 m 1 1e9 wait; a 1 m 1e9 1000000001 work",
    ),
    "many rows of one clock step": (
        "work",
        workload([M], Stage("a", [1]), arrival=2**41),
        f"a 0 m {2**41} {2**41 + 1} work",
        "; ".join(f"a 0 m {2**41 + i / 2048} {2**41 + (i + 1) / 2048} work" for i in range(300)),
    ),
    "many set-up rows of one clock step": (
        "setup",
        workload([M], Stage("a", [1]), arrival=2**41, costs=Costs(1)),
        f"a 0 m {2**41} {2**41 + 1} setup; a 0 m {2**41 + 1} {2**41 + 2} work",
        "; ".join(f"a 0 m {2**41 + i / 2048} {2**41 + (i + 1) / 2048} setup" for i in range(256))
        + f"; a 0 m {2**41 + 0.125} {2**41 + 1.125} work",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_broken_rule_is_named(case, tmp_path):
    rule, model, valid, broken = CASES[case]
    check(model, valid, tmp_path)
    with pytest.raises(Violation) as caught:
        check(model, broken, tmp_path)
    assert caught.value.rule == rule
