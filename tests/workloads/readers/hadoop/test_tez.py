import json

import pytest

from experiments import validate
from tests.workloads.fuzzing import assert_survives
from tests.workloads.hadoop_files import ms, written
from workloads import InputError, Master, read_trace

EDGES = [("Small", "Scan", "BROADCAST"), ("Scan", "Sum", "SCATTER_GATHER")]


def entity(id, event=None, at=0, related=None, **info):
    return {
        "entity": id,
        "entitytype": f"TEZ_{id.split('_')[0].upper()}_ID",
        "relatedEntities": [{"entity": v, "entitytype": k} for k, v in (related or {}).items()],
        "events": [{"ts": ms(at), "eventtype": event}] if event else [],
        "otherinfo": info,
    }


def attempt(id, start, end, launch=None, status="SUCCEEDED", shuffle=None):
    counter = {"counterName": "SHUFFLE_PHASE_TIME", "counterValue": (shuffle or 0) * 1000}
    counters = {"counterGroups": [{"counters": [counter] if shuffle else []}]}
    place = {"nodeId": "h1:4", "containerId": f"container_{id}"}
    times = {"startTime": ms(start), "endTime": ms(end)}
    return [
        entity(f"tez_container_{id}", "CONTAINER_LAUNCHED", start if launch is None else launch),
        entity(f"attempt_{id}", "TASK_ATTEMPT_STARTED", start, place),
        entity(
            f"attempt_{id}", "TASK_ATTEMPT_FINISHED", end, status=status, counters=counters, **times
        ),
    ]


def dag(number=1, at=0, edges=EDGES):
    """A broadcast, two scans, of which one waits, and a sum that starts between their ends."""
    id, names = f"7_0001_{number}", ("Small", "Scan", "Sum")
    keys = "inputVertexName", "outputVertexName", "dataMovementType"
    plan = {
        "vertices": [{"vertexName": name} for name in names],
        "edges": [dict(zip(keys, edge, strict=True)) for edge in edges],
    }
    found = [entity(f"dag_{id}", "DAG_SUBMITTED", at - 1, {"user": "ann"}, dagPlan=plan)]
    for index, (name, tasks) in enumerate(zip(names, (1, 2, 1), strict=True)):
        found.append(
            entity(f"vertex_{id}_0{index}", "VERTEX_INITIALIZED", vertexName=name, numTasks=tasks)
        )
        found.append(entity(f"vertex_{id}_0{index}", "VERTEX_STARTED", at + 3))
    return [
        *found,
        *attempt(f"{id}_00_000000_0", at + 5, at + 10, launch=at + 3),
        *attempt(f"{id}_01_000000_0", at + 4, at + 20),
        *attempt(f"{id}_01_000001_0", at + 10, at + 30),
        *attempt(f"{id}_02_000000_0", at + 20, at + 39, shuffle=12),
        entity(f"dag_{id}", "DAG_FINISHED", at + 40, startTime=ms(at), endTime=ms(at + 40)),
    ]


def text(*entities, **config):
    lines = [entity("tez_application_7_0001", config=config), *entities]
    return "".join(json.dumps(each) + "\x01\n" for each in lines)


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_trace(written(tmp_path, content), **options)


def test_a_dag_is_an_application_and_a_vertex_a_stage(read):
    trace = read(text(*dag()))
    [application] = trace.workload.applications
    assert (trace.format, application.name, application.user) == ("tez", "dag_7_0001_1", "ann")
    # Small has its container's 2 s. The first scan loses 6 s of waiting, and the sum 9 of 10.
    # A new container costs twice those 2 s, which come out of each task that cannot start early.
    assert application.master == Master("tez", executor_warmup=4)
    assert [(s.name, s.tasks, s.after, s.delay) for s in application.stages] == [
        ("Small", (3,), {}, 3 + 1),
        ("Scan", (6, 16), {"Small": 0}, 0),
        ("Sum", (10,), {"Scan": 0.1}, 0),
    ]
    assert (trace.recorded_task_seconds, trace.warnings) == (5 + 16 + 20 + 19, ())
    assert validate(trace).applications[0][1:3] == (40, pytest.approx(40, abs=1))


def test_plain_gives_the_recorded_time(read):
    assert read(text(*dag()), plain=True).workload.applications[0].stages[0].tasks == (5,)


@pytest.mark.parametrize(
    ("config", "size"),
    [
        ({"tez.task.resource.memory.mb": "2048", "tez.task.resource.cpu.vcores": "2"}, (2, 2048)),
        ({"hive.tez.container.size": "4800", "tez.task.resource.memory.mb": "1"}, (1, 4800)),
        ({"hive.tez.container.size": "-1", "mapreduce.map.memory.mb": "3000"}, (1, 3000)),
    ],
)
def test_containers(read, config, size):
    stage = read(text(*dag(), **config)).workload.applications[0].stages[0]
    assert (stage.vcores, stage.memory_mb) == size


def test_a_session_has_an_application_for_each_dag_and_repeats_change_nothing(read):
    once = text(*dag(), *dag(2, at=100), **{"tez.queue.name": "bi"})
    trace = read(once)
    first, second = trace.workload.applications
    assert (first.queue, second.queue) == ("bi", "bi")
    # The second was submitted 59 s after the first had ended, and took 1 s to start.
    assert (second.waits_for, second.delay, second.startup) == ((first.name,), 59, 1)
    assert read(once + once).workload == trace.workload


def test_a_failed_dag_says_where_and_keeps_the_attempts_that_never_succeeded(read):
    events = dag()[:-4]
    events += attempt("7_0001_1_02_000000_0", 30, 35, status="FAILED")
    events += attempt("7_0001_1_02_000000_1", 35, 39, status="FAILED")
    end = {"startTime": ms(0), "endTime": ms(40), "diagnostics": "Vertex failed\n\tat x"}
    events.append(entity("dag_7_0001_1", "DAG_FINISHED", 40, status="FAILED", **end))
    [application] = read(text(*events)).workload.applications
    assert (application.outcome, application.stages[2].abandoned) == ("failed", (0,))
    assert application.incidents == (
        "The application failed in stage Sum, with 0 of 1 task finished. "
        'The log says: "Vertex failed"',
    )
    assert application.recorded_causes["lost"] == 9


def test_a_failed_attempt_is_a_failure(read):
    events = dag()
    events[-4:-1] = attempt("7_0001_1_02_000000_0", 30, 35, status="FAILED")
    events += attempt("7_0001_1_02_000000_1", 35, 43)
    assert read(text(*events)).workload.applications[0].stages[2].failures == {0: (0.25,)}


def test_a_history_that_stops_short_says_what_it_lacks(read):
    trace = read(text(*dag()[:-1])[:-20])
    assert (trace.workload.task_count, trace.completion_times) == (3, {})
    assert trace.warnings[0].startswith("The history stops before the application's end in stage")


@pytest.mark.parametrize("events", [dag()[1:], dag(edges=[*EDGES, ("Sum", "Small", "BROADCAST")])])
def test_without_a_usable_plan_the_order_is_inferred_and_carries_no_data(read, events):
    trace = read(text(*events))
    stages = trace.workload.applications[0].stages
    assert [(s.after, s.waits_for) for s in stages] == [({}, ()), ({}, ()), ({}, ("Small",))]
    assert "its order is inferred" in trace.warnings[0]


def test_a_session_with_no_query_is_refused(read):
    with pytest.raises(InputError, match="records no DAG"):
        read(text())


def test_public_histories_match_their_counts_and_times(shared):
    folder = shared / "traces/tez"
    for name, facts in json.loads((folder / "facts.json").read_text(encoding="utf-8")).items():
        trace = read_trace(folder / name)
        found = trace.to_dict()
        assert all(found[key] == facts[key] for key in ("applications", "stages", "tasks")), name
        assert trace.recorded_task_seconds == pytest.approx(facts["task_seconds"])
        assert validate(trace).result.makespan == pytest.approx(facts["dag_seconds"], rel=0.15)
        assert not trace.warnings


def test_mutants(tmp_path):
    assert_survives(text(*dag()).encode(), tmp_path, rounds=100)
