"""`explain` and `size` account for a recorded run from its submission to its end."""

import json
from random import Random

import pytest

import fracsched as fs
from tests.workloads.hadoop_files import attempt_events, json_history, ms, written
from tests.workloads.spark_logs import info, job, opening, stage
from tests.workloads.spark_logs import log as spark_log
from tests.workloads.spark_stories import Story
from workloads.whatif import resized

EPISODES = [
    "job",
    "retried_job",
    "failed_job",
    "cancelled_job",
    "hung_job",
    "unlogged_job",
    "revived_stage",
    "job_without_executors",
]


def notable(causes):
    return {cause: round(seconds, 6) for cause, seconds in causes.items() if seconds > 1e-6}


def random_story(random):
    """A story, and the outcome that it must be given."""
    story = Story(random.randint(1, 60), random.choice([0, 0, 45]))
    for _ in range(random.choice([0, 0, 1, 2])):
        story.job(random.randint(1, 30), cause="lost")
        story.restart(random.randint(1, 90))
    story.job(random.randint(1, 30), waves=random.randint(1, 3))
    for episode in random.choices(EPISODES, k=random.randint(0, 4)):
        story.wait(random.choice([0, 2, 40]))
        getattr(story, episode)(random.randint(1, 50))
    if kind := random.choice([None, None, "progress", "jobs", "dstream"]):
        story.wait(3)
        story.stream(20, [5, random.choice([8, 26]), 3, 9, 4, 6], kind)
    story.wait(random.choice([0, 5]))
    outcome = random.choice(["succeeded", "failed", "killed"])
    {"succeeded": story.job, "failed": story.failed_job, "killed": story.hung_job}[outcome](7)
    return story, outcome, kind


@pytest.mark.parametrize("seed", range(25))
def test_explain_tells_a_random_story_back(tmp_path, seed):
    random = Random(seed)
    story, outcome, stream = random_story(random)
    answer = fs.explain(story.write(tmp_path, shutdown=random.randint(1, 99))).to_dict()
    assert notable(answer["recorded_breakdown"]) == notable(story.causes)
    assert notable(answer["duration_breakdown"]) == notable(story.causes)
    assert answer["duration"] == pytest.approx(story.now)
    assert answer["outcome"] == outcome
    assert [found["interval"] for found in answer["streams"]] == ([20] if stream else [])
    restarts = [entry for entry in answer["incidents"] if "restarted" in entry["text"]]
    assert len(restarts) == (len(story.attempts) > 1)


def makespans(log, *sizes):
    """On these numbers of machines, with the recorded task times."""
    return [fs.run(resized(fs.load(log), size)).makespan for size in sizes]


def saving(explanation, kind):
    return next((finding.saving for finding in explanation.findings if finding.kind == kind), 0)


def test_a_failed_run_says_so_first_and_gets_no_verdict(tmp_path):
    story = Story()
    story.job(10)
    story.failed_job(5)
    log = story.write(tmp_path)
    sizing = fs.size(log, 1000)
    for text in str(fs.explain(log)), str(sizing):
        start = " ".join(text.split())[:200]
        assert start.startswith("The application failed: job 1 failed in stage 1 (count at a.py:1)")
        assert "java.lang.OutOfMemoryError" in start
    assert sizing.machines is None
    assert not saving(fs.explain(log), "failures")
    assert fs.run(log).applications[0].outcome == "failed"


def test_a_run_in_which_no_task_succeeded_is_explained(tmp_path):
    story = Story()
    story.failed_job(50)
    assert notable(fs.explain(story.write(tmp_path)).breakdown) == {"lost": 200}


def test_the_outcome_survives_conversion(tmp_path):
    story = Story()
    story.job(10)
    story.hung_job(500)
    workload = fs.load(story.write(tmp_path))
    fs.save(workload, path := tmp_path / "saved.json")
    assert fs.load(path) == workload
    assert "job 1 was cancelled" in fs.read_trace(path).warnings[0]


def test_a_log_with_no_end_is_unfinished(tmp_path):
    story = Story()
    story.job(10)
    assert fs.run(story.write(tmp_path, ended=False)).applications[0].outcome == "unfinished"


def test_a_later_attempt_by_itself_says_what_is_missing(tmp_path):
    story = Story()
    story.job(10)
    story.restart(5)
    story.job(10)
    [warning] = fs.read_trace(story.write(tmp_path) / "app_2").warnings
    assert warning.startswith("This is attempt 2 of a restarted application.")


def test_a_job_that_adaptive_execution_cancels_is_no_incident(tmp_path):
    story = Story()
    story.job(10)
    story.failed_job(1, "Job 1 cancelled Adaptive query execution has replanned the query")
    trace = fs.read_trace(story.write(tmp_path))
    assert (trace.workload.applications[0].outcome, trace.warnings) == ("succeeded", ())


@pytest.mark.parametrize(
    ("episode", "lost"), [("failed_job", 120), ("cancelled_job", 30), ("revived_stage", 60)]
)
def test_lost_work_is_what_ending_the_failures_saves(tmp_path, episode, lost):
    story = Story()
    story.job(10)
    getattr(story, episode)(30)
    story.job(10)
    explanation = fs.explain(story.write(tmp_path))
    assert saving(explanation, "failures") == pytest.approx(lost)
    assert not saving(explanation, "driver")


def test_a_faster_driver_saves_neither_unknown_time_nor_a_restart(tmp_path):
    story = Story()
    story.job(10, cause="lost")
    story.restart(50)
    story.job(10)
    story.wait(4)
    story.unlogged_job(20)
    story.job(10)
    explanation = fs.explain(story.write(tmp_path))
    assert (saving(explanation, "driver"), saving(explanation, "failures")) == (4, 62)


@pytest.mark.parametrize("kind", ["progress", "jobs", "dstream"])
def test_batches_start_on_the_clock(tmp_path, kind):
    story = Story()
    story.stream(60, [10] * 6, kind, waves=4)
    log = story.write(tmp_path)
    # A batch takes 40 s on the recorded two executors, and 80 s on one.
    assert makespans(log, 1, 2, 8) == [480, 340, 310]
    [stream] = fs.explain(log).to_dict()["streams"]
    assert (stream["mean_batch_time"], stream["interval"], stream["keeps_up"]) == (40, 60, True)
    assert fs.size(log).machines == 2


def test_a_dstream_that_fell_behind_catches_up_on_more_executors(tmp_path):
    story = Story()
    story.stream(35, [10] * 6, "dstream", waves=4)
    log = story.write(tmp_path)
    assert makespans(log, 2, 4) == [240, 195]
    assert fs.size(log).machines == 3


def test_the_trigger_of_a_stream_that_never_caught_up_can_be_stated(tmp_path):
    story = Story()
    story.stream(25, [10] * 6, waves=4)
    log = story.write(tmp_path)
    with pytest.raises(fs.InputError, match=r"no trigger interval.*--trigger 30s"):
        fs.size(log)
    assert fs.size(log, trigger="25s").machines == 4
    with pytest.raises(fs.InputError, match="has no batches"):
        fs.size("chain", trigger=5)


def test_a_run_that_never_got_an_executor_says_so(tmp_path):
    text = spark_log(opening(cores=0), job(0, 0, info(0)), stage(0, 0, size=4))
    with pytest.raises(fs.InputError, match="waited 70 s and never got an executor"):
        fs.explain(written(tmp_path, text))


def test_on_a_shared_cluster_only_a_wait_for_others_is_queueing(tmp_path):
    story = Story(startup=8)
    story.job(10, waves=3)
    [log] = story.write(tmp_path).iterdir()
    later = log.read_text().replace('"app"', '"later"').replace("1700000", "1700001")
    written(tmp_path, later, "later")
    causes = fs.explain(tmp_path, cluster="4x4").to_dict()["duration_breakdown"]
    assert (causes["queueing"], causes["driver"]) == (0, 0)
    assert causes["work"] == pytest.approx(30, rel=0.1)


def hive_job(number, submitted, node, graph):
    """Four maps of 10 s, one after the other."""
    name = f"job_7_000{number}"
    workflow = {"workflowId": "hive_1", "workflowNodeName": node, "workflowAdjacencies": graph}
    events = [("JOB_SUBMITTED", {"jobid": name, "submitTime": ms(submitted), **workflow})]
    events.append(("JOB_INITED", {"launchTime": ms(submitted)}))
    for task in range(4):
        events += attempt_events("MAP", task, submitted + 10 * task, submitted + 10 * task + 10)
    return json_history([*events, ("JOB_FINISHED", {"finishTime": ms(submitted + 40)})])


@pytest.mark.parametrize("graph", ['"S1"="move" "move"="S2" "S2"="S3" ', ""])
def test_the_jobs_of_a_hive_query_keep_their_order(tmp_path, graph):
    for number in 1, 2, 3:
        written(tmp_path, hive_job(number, 41 * number, f"S{number}", graph), f"{number}.jhist")
    assert makespans(tmp_path, 1, 4, 16) == [122, 32, 32]
    assert fs.size(tmp_path, 70).machines == 2
    assert len(fs.load(tmp_path, max_applications=2).applications) == 2


def test_a_workflow_can_be_stated_in_json(tmp_path):
    stages = [{"name": "s", "tasks": [10]}]
    steps = [{"name": "load", "stages": stages}]
    steps.append({"name": "report", "stages": stages, "waits_for": ["load"], "delay": 2})
    path = written(tmp_path, json.dumps({"version": 3, "applications": steps}))
    assert fs.run(path, cluster="4x1").makespan == 22
