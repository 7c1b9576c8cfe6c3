"""Writes a Spark event log from a story, and keeps the true cause of every second.

The application has two executors of two cores, and runs one job at a time.
"""

import json
from collections import Counter
from datetime import UTC, datetime

from tests.workloads.hadoop_files import ms
from tests.workloads.spark_logs import event, executor, removal

SLOTS = 4


class Story:
    """Each method adds an episode. Times are whole seconds, so the causes are exact."""

    def __init__(self, startup=5, executor_wait=0):
        self.now, self.causes, self.attempts = 0, Counter(), []
        self._begin_attempt(startup, executor_wait, "startup")

    def _begin_attempt(self, startup, executor_wait, cause):
        self.events, self.jobs, self.stages, self.task_ids = [], 0, 0, 0
        self.attempts.append(self.events)
        names = {"App ID": "app", "App Name": "story", "App Attempt ID": str(len(self.attempts))}
        self._add("LogStart", {"Spark Version": "3.5.0"})
        self._add("ApplicationStart", {**names, "Timestamp": ms(self.now)})
        self.wait(startup, cause)
        self._executor_wait = executor_wait
        self.events += [executor(name, 2, self.now + executor_wait) for name in "01"]

    def _add(self, kind, fields):
        self.events.append(event(kind, fields))

    def wait(self, seconds, cause="driver"):
        self.now += seconds
        self.causes[cause] += seconds

    def _start_job(self, stages, properties=None):
        fields = {"Job ID": self.jobs, "Submission Time": ms(self.now), "Stage IDs": stages}
        self._add("JobStart", {**fields, "Properties": properties or {}})

    def _end_job(self, failure=None):
        result = {"Result": "JobSucceeded"}
        if failure:
            result = {"Result": "JobFailed", "Exception": {"Message": f"{failure}\n\tat a.b"}}
        fields = {"Job ID": self.jobs, "Completion Time": ms(self.now), "Job Result": result}
        self._add("JobEnd", fields)
        self.jobs += 1

    def _new_stage(self):
        self.stages += 1
        return self.stages - 1

    def _stage(self, number, waves, size=SLOTS, run=0, parents=(), failure=None):
        """Each wave is its seconds, its cause, its tasks' end reason and its first task's index.

        With the reason "dropped" the tasks leave no events, and with "hung" only their starts.
        """
        ids = {"Stage ID": number, "Stage Attempt ID": run}
        info = {
            **ids,
            "Number of Tasks": size,
            "Parent IDs": parents,
            "Stage Name": "count at a.py:1",
        }
        info["Submission Time"] = ms(self.now)
        self._add("StageSubmitted", {"Stage Info": info})
        self.wait(self._executor_wait, "executors")
        self._executor_wait = 0
        for seconds, cause, reason, first in waves:
            for slot in range(SLOTS) if reason != "dropped" else ():
                self._task(ids, first + slot, slot // 2, seconds, reason)
            self.wait(seconds, cause)
        end = {"Completion Time": ms(self.now)} | ({"Failure Reason": failure} if failure else {})
        self._add("StageCompleted", {"Stage Info": info | end})

    def _task(self, ids, index, place, seconds, reason):
        self.task_ids += 1
        task = {"Task ID": self.task_ids, "Index": index, "Partition ID": index}
        task |= {"Launch Time": ms(self.now), "Executor ID": str(place), "Host": f"host{place}"}
        self._add("TaskStart", {**ids, "Task Info": task})
        if reason != "hung":
            task = task | {"Finish Time": ms(self.now + seconds)}
            self._add("TaskEnd", {**ids, "Task Info": task, "Task End Reason": {"Reason": reason}})

    def _job(self, waves, size=SLOTS, failure=None, properties=None):
        self._start_job([stage := self._new_stage()], properties)
        self._stage(stage, waves, size, failure=failure)
        self._end_job(failure)

    def job(self, seconds, waves=1, cause="work", properties=None):
        parts = [(seconds, cause, "Success", SLOTS * wave) for wave in range(waves)]
        self._job(parts, SLOTS * waves, properties=properties)

    def retried_job(self, seconds):
        self._job([(seconds, "lost", "ExceptionFailure", 0), (seconds, "work", "Success", 0)])

    def failed_job(self, seconds, error="java.lang.OutOfMemoryError"):
        self._job([(seconds, "lost", "ExceptionFailure", 0)] * 4, failure=error)

    def cancelled_job(self, seconds, reason="TaskKilled"):
        self._job([(seconds, "lost", reason, 0)], failure=f"Job {self.jobs} cancelled")

    def hung_job(self, seconds):
        self.cancelled_job(seconds, reason="hung")

    def unlogged_job(self, seconds):
        self._job([(seconds, "unknown", "dropped", 0)])

    def job_without_executors(self, seconds):
        """Both executors are lost while idle, and their replacements come after the next job."""
        self.wait(1)
        self.events += [removal(name, self.now, "Container lost") for name in "01"]
        self.wait(1)
        self._executor_wait = seconds
        self.events += [executor(name, 2, self.now + seconds) for name in "01"]
        self.job(5)

    def revived_stage(self, seconds):
        """A job cannot fetch the output of a stage that it skipped, so that stage runs again."""
        skipped, reader = self._new_stage(), self._new_stage()
        self._start_job([skipped, reader])
        failing = [(seconds, "lost", "FetchFailed", 0)]
        self._stage(reader, failing, parents=[skipped], failure="FetchFailedException")
        self._stage(skipped, [(seconds, "lost", "Success", 0)])
        self._stage(reader, [(seconds, "work", "Success", 0)], run=1, parents=[skipped])
        self._end_job()

    def stream(self, interval, batch_seconds, kind="progress", waves=1):
        """One batch for each time in `batch_seconds`, on a clock that starts now.

        `kind` is "dstream", "progress" (Structured Streaming with its reports) or "jobs" (without).
        """
        first, query = self.now, f"query {self.jobs}"
        for number, seconds in enumerate(batch_seconds):
            trigger = first + number * interval
            self.wait(max(0, trigger - self.now), "trigger")
            start = self.now
            properties = {"sql.streaming.queryId": query, "streaming.sql.batchId": str(number)}
            if kind == "dstream":
                properties = {"spark.streaming.internal.batchTime": str(ms(trigger))}
            self.job(seconds, waves, properties=properties)
            if kind == "progress":
                self._report_progress(query, number, start)

    def _report_progress(self, query, number, start):
        took = 1000 * (self.now - start)
        progress = {
            "id": query,
            "batchId": number,
            "timestamp": datetime.fromtimestamp(ms(start) / 1000, UTC).isoformat(),
            "durationMs": {"addBatch": took, "triggerExecution": took},
        }
        kind = "org.apache.spark.sql.streaming.StreamingQueryListener$QueryProgressEvent"
        self.events.append({"Event": kind, "progress": progress})

    def restart(self, seconds):
        """The driver dies without a word, and YARN starts the application again."""
        self.wait(seconds, "restart")
        self._begin_attempt(2, 0, "restart")

    def write(self, folder, shutdown=1, ended=True):
        """End the application, and write one file for each of its attempts."""
        if ended:
            self.wait(shutdown, "shutdown")
            self._add("ApplicationEnd", {"Timestamp": ms(self.now)})
        for number, events in enumerate(self.attempts, 1):
            lines = "".join(json.dumps(entry) + "\n" for entry in events)
            (folder / f"app_{number}").write_text(lines, encoding="utf-8")
        return folder
