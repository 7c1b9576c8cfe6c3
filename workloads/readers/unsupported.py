"""Recognises valid files in formats that we do not read, and says which file to use instead."""

import re

from workloads.readers.streams.source import Source

_SHEET = "write its tasks as a CSV sheet, with the columns application, arrival, stage, work, after"
_GRAPH = "or load it as a NetworkX DiGraph"
_JHIST = "hand over the jobs' .jhist files from the history server's done folder"
_REST = "which has no schedule to replay"

# A pattern in a file's start, and what the file then is.
_KNOWN = {
    r"(?s)<pool\b.*<minShare>": "a file of Spark's pools; use it as --policy spark:config=PATH",
    r"<allocations\b": "a Fair Scheduler configuration; use it as --policy fair:config=PATH",
    r"<name>\s*yarn\.scheduler\.capacity\.root": (
        "a Capacity Scheduler configuration; use it as --policy capacity:config=PATH"
    ),
    r"<configuration\b": (
        "a Hadoop configuration, which holds neither tasks nor machines; "
        "a job's _conf.xml is read with the .jhist file beside it"
    ),
    r"\Aapplication,stage,task,machine,": "a schedule, which `fracsched check` takes",
    r"\A\ufffd+\x11": "an Excel workbook; save the sheet as CSV",
    r"\APAR1": "a Parquet table; load it with pandas, or save it as a CSV sheet",
    r'\A(Meta VERSION="\d+"|Job JOBID="job_)': (
        "a Hadoop 1 job history; turn it into a Rumen trace with Hadoop's TraceBuilder"
    ),
    r'\A\{\s*"(job|task|taskAttempt)s?"\s*:\s*\{\s*"(job|task|taskAttempt|startTime|id|submitTime)"'
    r"|<(job|task|taskAttempt)s>\s*<(job|task|taskAttempt)[ >]": (
        f"an answer of the MapReduce history server's REST API, {_REST}; {_JHIST}"
    ),
    r'\A\[?\s*\{[^{}]*("stageId"|"stageIds"|"hostPort"'
    r'|"attempts"\s*:\s*\[\s*\{[^{}]*"sparkUser")': (
        f"an answer of Spark's REST API, {_REST}; hand over the event log, "
        "which /api/v1/applications/ID/logs gives"
    ),
    r"(?m)^.{0,60}INFO.{0,60}SparkContext.{0,9}Running Spark version": (
        "a Spark driver's text log; hand over the event log, from spark.eventLog.dir"
    ),
    r'\A\{\s*"(entities|events|entitytype)"\s*:(?s:.*)"TEZ_': (
        "an answer of YARN's Timeline Server, which is not read; hand over the history.txt "
        "that Tez's SimpleHistoryLoggingService writes"
    ),
    r"(?s)\ASEQ.{0,200}\bProtoMessageWritable": (
        "a Tez or Hive history in protobuf form, which is not read; set "
        "tez.history.logging.service.class to Tez's SimpleHistoryLoggingService, and hand over "
        "the history.txt that it writes"
    ),
    r"<nodes>\s*<node>": (
        "the ResourceManager's list of nodes in XML; for --cluster, fetch it with "
        "the header 'Accept: application/json'"
    ),
    r'\A\{\s*"scheduler"\s*:\s*\{': (
        "the ResourceManager's description of its queues, which has no tasks; "
        "a scheduler's configuration goes to --policy capacity:config=PATH or fair:config=PATH"
    ),
    r'(?s)\A\{(?!.*"stages"\s*:).*"(nb_res|subtime)"\s*:': (
        f"a Batsim workload, which is not read; {_SHEET}"
    ),
    r"(?m)^;\s*(Version|MaxProcs|MaxNodes|MaxJobs|Computer):|\A(-?[\d.]+[ \t]+){17}-?[\d.]+ *$": (
        f"a log in the Standard Workload Format (SWF), which is not read; {_SHEET}"
    ),
    r"(?mi)^#?[ \t]*JobID[ \t]+SubmitTime[ \t]+WaitTime": (
        f"a log in the Grid Workloads Format (GWF), which is not read; {_SHEET}"
    ),
    r"\A(\w+\|)*JobID(Raw)?\|": f"a Slurm accounting table (sacct), which is not read; {_SHEET}",
    r"\A\d+,\d?,\d+,\d+,\d*,[0-8],[\w+/=]*,[0-3]?,\d+,": (
        f"the task_events table of Google's cluster trace, which is not read; {_SHEET}"
    ),
    r"\A\d+,\d?,\d+,[0-8],[\w+/=]*,[0-3]?,[\w+/=]*,[\w+/=]*\n": (
        f"the job_events table of Google's cluster trace, which is not read; {_SHEET}"
    ),
    r'\A\{[^\n]*"collection_id"|\A[\w,]*\bcollection_id\b': (
        f"a table of Google's 2019 cluster trace, which is not read; {_SHEET}"
    ),
    r"(?mi)^[ \t]*(strict[ \t]+)?digraph\b[^{\n]*\s?\{": (
        f"a Graphviz DOT graph, which is not read; {_SHEET}, {_GRAPH}"
    ),
    r"<graphml\b": f"a GraphML graph, which is not read; {_SHEET}, {_GRAPH}",
    r"<gxl\b": f"a GXL task graph, which is not read; {_SHEET}",
    r"(?m)^pegasus: *['\"]?\d": (
        "a Pegasus 5 workflow in YAML, which is not read; hand over a DAX or a WfFormat file"
    ),
}


def unread_format(source: Source) -> str | None:
    """A message that names the file's format and says what to do, if its first bytes show that."""
    head = source.head.lstrip()
    return next((f"it is {what}" for mark, what in _KNOWN.items() if re.search(mark, head)), None)
