"""The reader of Spark's event logs.

Begin with `event_log`, the entry point. `log_files`, `schema` and `events` parse the files into one
`ApplicationLog` for each application. `run` turns that into an `Application`, with the help of
`stages`, `dependencies`, `pauses`, `streams`, `causes` and `outcome`. `executors` builds the
cluster of a single log, and `shared_cluster` handles several logs together.
"""
