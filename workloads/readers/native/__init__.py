"""Readers for fracsched's own formats. Start with `json_workload` or `csv_workload`."""
