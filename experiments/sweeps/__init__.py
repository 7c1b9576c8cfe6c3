"""Sweeps: every combination of a study's workloads, parameters, policies and seeds.

Begin with `sweep` in `execution.py`. `study.py` reads the TOML file, `variants.py` and `plan.py`
list its runs, and `workers/` hands each run to a `runner.py` in another process. `store.py` saves
finished runs, and `results.py` makes the table.
"""
