import json
from statistics import median

import pytest

from experiments import run, validate
from experiments.output.plots.style import save
from experiments.output.plots.validation import plot_validation
from tests.workloads.hadoop_files import concatenated, rumen_job, written
from tests.workloads.spark_logs import TWO_JOBS
from workloads import InputError, load, read_trace

WAVES = rumen_job(launch=4, finish=38, maps=[(6, 16), (17, 27)], reduces=[(28, 35, 30)])


@pytest.mark.parametrize(("text", "time"), [(TWO_JOBS, 13), (concatenated(WAVES), 38)])
def test_a_run_that_follows_the_model_is_reproduced(tmp_path, text, time):
    validation = validate(written(tmp_path, text))
    [application] = validation.applications
    assert (application.recorded, application.simulated) == pytest.approx((time, time))
    assert validation.caveat is None


def test_recorded_times_are_not_replayed(tmp_path):
    # On one core the first stage takes 10 s in place of 6 s.
    log = written(tmp_path, TWO_JOBS)
    plain = validate(read_trace(log, cluster="1x1", plain=True))
    assert plain.median_error == pytest.approx(4 / 13)
    # Without `plain`, its tasks are a little faster, because half as many run at once.
    predicted = validate(read_trace(log, cluster="1x1"))
    assert predicted.median_error == pytest.approx((10 * 0.5**0.1 - 6) / 13, rel=1e-5)


@pytest.mark.parametrize(("given", "start"), [("fifo", 20), ("fair", 20), ("fifo:slowstart=0", 0)])
def test_the_recorded_slow_start_is_used_unless_another_is_given(tmp_path, given, start):
    job = rumen_job(
        finish=40,
        maps=[(0, 10), (0, 20), (0, 20), (0, 20), (0, 30)],
        reduces=[(20, 40, 34)],
        jobProperties={"mapreduce.job.reduce.slowstart.completedmaps": "0.8"},
    )
    result = validate(written(tmp_path, concatenated(job)), given, cluster="1x6").result
    assert min(each.start for each in result.schedule if each.stage == "reduce") == start


def test_a_file_that_is_no_full_record_of_a_run_says_so(tmp_path, caplog):
    job = {"job.start.ms": 0, "job.end.ms": 4000, "job.tasks": [{"container.duration.ms": 1000}]}
    summary = validate(written(tmp_path, concatenated(job))).to_dict()
    assert summary["median_error"] == 0.75
    assert "may be made up" in summary["caveat"]
    assert summary["caveat"] in caplog.text


@pytest.fixture
def validation(tmp_path):
    """Jobs that each stood idle for a while, which the model cannot know."""
    jobs = [
        rumen_job(r"$\oops$", 0, finish=100, maps=[(90, 100)]),
        rumen_job("b", 200, finish=300, maps=[(220, 300)]),
        rumen_job("c", 400, finish=5400, maps=[(400, 5400)]),
        rumen_job("no end", 6000, maps=[(6000, 6001)]),
        rumen_job("no work", 7000, finish=7001),
    ]
    return validate(written(tmp_path, concatenated(*jobs)))


def test_errors_have_a_sign_and_their_median_has_none(validation):
    summary = json.loads(json.dumps(validation.to_dict()))
    assert [each["error"] for each in summary["applications"]] == pytest.approx([-0.9, -0.2, 0])
    assert (summary["median_error"], summary["left_out"]) == pytest.approx((0.2, 2))


def test_the_plot_names_the_misses_as_text(validation, tmp_path):
    figure = plot_validation(validation)
    save(figure, tmp_path / "validation.png")
    [ax] = figure.axes
    assert [text.get_text() for text in ax.texts] == [r"\$\oops\$", "b"]
    assert "median error 20.0% over 3 applications" in ax.get_title(loc="left")


def test_a_trace_needs_recorded_times(tmp_path):
    path = written(tmp_path, concatenated(rumen_job(maps=[(0, 1)])))
    with pytest.raises(InputError, match="nothing to validate"):
        validate(path)
    with pytest.raises(InputError, match="not a workload"):
        validate(load(path))


def errors(folder, leaving_out=()):
    facts = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    names = [name for name in facts if facts[name]["tasks"] and name not in leaving_out]
    return {name: validate(folder / name).median_error for name in names}


def test_hadoop_samples_whose_cluster_ran_nothing_else(shared):
    busy = {"19-jobs.trace.json.gz", "zombie-input-trace.json", "counters-test-trace.json.gz"}
    found = errors(shared / "traces/rumen", busy) | errors(shared / "traces/jhist")
    assert max(found.values()) <= 0.1, found


def test_spark_samples(shared):
    found = errors(shared / "traces/spark")
    with_failures = {"application_1516285256255_0012", "gpu_oom_eventlog.gz"}
    assert {name for name, error in found.items() if error > 0.1} <= with_failures
    assert median(found.values()) <= 0.1


def test_one_log_predicts_the_same_application_on_other_cores(shared):
    folder = shared / "traces/spark-resized"
    runs = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    for name in runs:
        for other in runs.values():
            result = run(load(folder / name, cluster=f"1x{other['cores']}"), "fifo")
            real = other["first_launch_to_last_finish_seconds"]
            assert result.makespan == pytest.approx(real, rel=0.05)


@pytest.mark.parametrize(("policy", "warned"), [("fair", True), ("spark", False)])
def test_a_policy_that_lacks_sparks_pools_says_so(caplog, policy, warned):
    validate("spark-pools-fair", policy)
    assert ("does not model Spark's" in caplog.text) == warned
