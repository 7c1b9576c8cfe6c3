"""Parts that several policies use.

- `demands`: what a stage needs of a machine, and how many of its tasks the cluster holds.
- `free_room`: the free vcores and memory of all machines, as arrays.
- `ranks`: the order of stages and tasks by their longest path to the end.
- `wait_queue`: the work that could run but has no container.
- `progress_limits`: how far a follower may run while its leads are unfinished.
- `transfers` and `warmups`: the set-up that a task would pay on each machine.
"""
