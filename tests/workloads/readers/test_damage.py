"""The warning about damaged records, across formats."""

import pytest

from tests.workloads.hadoop_files import concatenated, history, json_history, rumen_job
from tests.workloads.samples import ALIBABA, ALIBABA_MACHINES, write
from tests.workloads.spark_logs import TWO_JOBS
from workloads import read_trace

SWIM = "job0\t5\t5\t100\t200\t300\njob1\t7\t2\t100\t0\t300\n"


@pytest.mark.parametrize("text", [ALIBABA, SWIM, ALIBABA_MACHINES], ids=["tasks", "swim", "nodes"])
def test_a_damaged_first_row_is_counted_but_a_title_is_not(tmp_path, text):
    def warnings(first):
        path = write(tmp_path, f"{first}\n{text}")
        trace = read_trace("paper", cluster=path) if text is ALIBABA_MACHINES else read_trace(path)
        return [warning for warning in trace.warnings if warning.startswith("skipped")]

    assert warnings("Export of 21 May,2024") == []
    [warning] = warnings(text.partition("\n")[0][-14:])
    assert warning.startswith("skipped 1 ")
    assert warning.endswith("line 1)")


def test_a_row_in_a_legacy_code_page_is_skipped_for_that_reason(tmp_path):
    path = write(tmp_path, ALIBABA.replace("task_", "tâche_").encode("cp1252"))
    assert read_trace(path).warnings == ("skipped 1 line (not UTF-8 text; line 3)",)


@pytest.mark.parametrize(
    "text",
    [TWO_JOBS, json_history(history()), concatenated(rumen_job(maps=[(0, 1)])), SWIM],
    ids=["spark", "jhist", "rumen", "swim"],
)
def test_in_a_folder_the_warning_names_the_damaged_file(tmp_path, text):
    write(tmp_path, text, "a")
    path = write(tmp_path, text + '{"cut off', "b")
    line = text.count("\n") + 1
    assert f"line {line} of {str(path)!r}" in " ".join(read_trace(tmp_path).warnings)
