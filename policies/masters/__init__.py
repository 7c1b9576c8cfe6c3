"""Application masters: each asks for one application's containers, and decides what runs in them.

Begin with `protocol`, which says how a master gets containers. `mapreduce` starts one task in each
container, `tez` reuses containers, and `spark` turns them into executors.
"""
