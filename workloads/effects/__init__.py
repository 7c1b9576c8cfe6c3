"""Fits a model of task times to a recorded run.

A recorded time is a task's own work plus effects: warm-up, remote reads, slow machines and
contention. `fit`, in `apply.py`, separates them. The engine adds the effects back wherever a
task runs in the simulation.
"""

from workloads.effects.apply import fit

__all__ = ["fit"]
