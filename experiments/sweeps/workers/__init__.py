"""The workers that do a sweep's runs, each in a child process.

Begin with `process.py`. `local.py` uses this machine's cores, and `cluster.py` a Dask cluster.
"""
