"""The engine keeps the time and the progress of tasks, and carries out a policy's calls.

Begin with `core`, the event loop. `stages` decides when stages may run, and `segments` runs
`attempts` in containers. `setup`, `network` and `edge_data` compute what comes before the work.
`outputs` tracks the output that can be lost.
"""
