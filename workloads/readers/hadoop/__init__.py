"""Readers of Hadoop's formats.

Begin with `history`, the common record of a job. `jhist`, `rumen` and `tez` parse files into that
record, and `recording` turns the records into a workload. `sls` and `swim` read traces that have no
attempts. `yarn_nodes` and `yarn_apps` read answers of the ResourceManager's REST API.
"""
