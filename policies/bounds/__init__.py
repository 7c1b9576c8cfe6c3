"""Lower bounds: results that no policy can beat.

Start at `makespan`, which combines `paths`, `buffers`, `capacity` and `remote_reads`. `completion`
bounds the weighted flow time.
"""
