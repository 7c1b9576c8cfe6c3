"""The counters of a MapReduce or Tez attempt that describe its data and its memory."""

from collections.abc import Mapping
from typing import NamedTuple


class Counters(NamedTuple):
    """The counters of one attempt. Each is 0 if it was not recorded."""

    input_records: int = 0
    output_records: int = 0
    shuffle_write_bytes: int = 0
    output_bytes: int = 0
    spilled_bytes: int = 0
    gc_ms: int = 0


def read_counters(values: Mapping[str, int]) -> Counters:
    """Pick the counters out of `values`, which has MapReduce's or Tez's names."""

    def first(*names: str) -> int:
        return next((values[name] for name in names if values.get(name, 0) > 0), 0)

    shuffled = first("MAP_OUTPUT_MATERIALIZED_BYTES", "OUTPUT_BYTES_PHYSICAL")
    spilled = first("ADDITIONAL_SPILLS_BYTES_WRITTEN")
    # MapReduce counts only the spilled records, and it writes a map's output to disk once anyway.
    if first("SPILLED_RECORDS") > first("MAP_OUTPUT_RECORDS", "OUTPUT_RECORDS"):
        spilled = spilled or max(0, first("FILE_BYTES_WRITTEN") - shuffled)
    return Counters(
        first("MAP_INPUT_RECORDS", "REDUCE_INPUT_RECORDS", "INPUT_RECORDS_PROCESSED"),
        first("MAP_OUTPUT_RECORDS", "REDUCE_OUTPUT_RECORDS", "OUTPUT_RECORDS"),
        shuffled,
        first("HDFS_BYTES_WRITTEN"),
        spilled,
        first("GC_TIME_MILLIS"),
    )
