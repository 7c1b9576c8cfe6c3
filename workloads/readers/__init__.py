"""Readers turn files into a record of what happened. They apply no what-if.

Start with `read_files`. It detects each file's format from the list in `registry`, and calls that
format's reader as `interface` describes. `cluster_history` joins the logs of one YARN cluster. The
subpackages hold the formats, and `streams` unpacks and decodes files for all of them.
"""
