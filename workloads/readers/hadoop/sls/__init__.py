"""Readers for the input files of YARN's Scheduler Load Simulator (SLS).

Begin with `jobs`, which reads job traces. `synthetic` reads the settings of SLS's job generator,
and `cluster` reads its node files and `sls-runner.xml`. `requests` turns containers into stages.
"""
