from collections import Counter
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from policies.paper.birkhoff import decompose

CELLS = st.tuples(st.integers(0, 4), st.integers(0, 7))


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.dictionaries(CELLS, st.integers(1, 99), min_size=1, max_size=25))
def test_the_decomposition_uses_each_entry_exactly_and_wastes_no_time(times):
    used, lines = Counter(), {}
    for start, end, machine, job in decompose([(*cell, t) for cell, t in times.items()]):
        used[machine, job] += end - start
        for line in ("machine", machine), ("job", job):
            lines.setdefault(line, []).append((start, end))
    assert used == times
    assert all(a[1] <= b[0] for runs in lines.values() for a, b in pairwise(runs))
    busiest = max(sum(end - start for start, end in runs) for runs in lines.values())
    assert max(runs[-1][1] for runs in lines.values()) == busiest
