import pytest

from tests.workloads.samples import write
from workloads import InputError, load, read_trace

SWF_ROW = "7 0 3 60 4 -1 -1 4 90 -1 1 2 1 -1 1 -1 -1 -1\n"


@pytest.mark.parametrize(
    ("text", "name", "remedy"),
    [
        ("; MaxProcs: 64\n" + SWF_ROW, "SWF", "CSV sheet"),
        (SWF_ROW * 2, "SWF", "CSV sheet"),
        ("// made by a tool\ndigraph flow {\n a -> b\n}", "DOT", "NetworkX"),
        ('<?xml version="1.0"?><graphml></graphml>', "GraphML", "NetworkX"),
        ("0,2,3418309,0,4155527081,0,70s3v5qRyCO/1PC=,3,9,,,,\n", "task_events", "CSV sheet"),
        ("0,,3418309,0,70s3v5qRy=,3,IHgtoxEBu=,wAmgn2H7=\n", "job_events", "CSV sheet"),
        ('{"jobs": [{"id": 1, "subtime": 0}], "nb_res": 4}', "Batsim", "CSV sheet"),
        ("JobID|JobName|Elapsed\n1|a|00:01:00\n", "Slurm", "CSV sheet"),
        ('pegasus: "5.0"\nname: flow\n', "Pegasus 5", "DAX"),
        ('Meta VERSION="1" .\nJob JOBID="job_1_1" .\n', "Hadoop 1", "TraceBuilder"),
        ('{"tasks": {"task": [{"id": "task_1_1_m_0"}]}}', "history server", ".jhist"),
        ('{"jobs": {"job": [{"id": "job_1_1"}]}}', "history server", ".jhist"),
        ('[ {"status": "COMPLETE", "stageId": 3} ]', "Spark's REST", "event log"),
        ("24/03/01 10:00:00 INFO SparkContext: Running Spark version 3.5.0", "driver", "event log"),
        ('{"entities": [{"entitytype": "TEZ_DAG_ID"}]}', "Timeline Server", "history.txt"),
        (
            "SEQ\x06!NullWritable=logging.proto.ProtoMessageWritable\x01",
            "protobuf",
            "SimpleHistory",
        ),
        ("<allocations><pool><minShare>2</minShare></pool></allocations>", "pools", "spark:config"),
    ],
)
def test_a_known_format_is_named_with_what_to_hand_over(tmp_path, text, name, remedy):
    path = write(tmp_path, text)
    write(tmp_path, "Some notes.", "README")
    for source in path, tmp_path:
        with pytest.raises(InputError, match=f"it is .*{name}.*{remedy}"):
            load(source)


def test_json_with_none_of_our_keys_is_in_no_known_format(tmp_path):
    path = tmp_path / "trace.json"
    path.write_text('{"schemaVersion": 1, "traceEvents": []}')
    with pytest.raises(InputError, match="not in a known format"):
        read_trace(path)
