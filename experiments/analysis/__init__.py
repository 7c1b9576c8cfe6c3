"""Facts about a finished run, as plain data. Nothing here simulates, prints or draws.

Begin with `run_analysis`. It combines the `critical_path` of each application with the `breakdown`
of its time into causes. `containers`, `usage` and `progress` give the arrays that charts show.
`sharing`, `memory`, `streams` and `replay` each answer one further question about a run.
`explanation`, `sizing`, `ranking` and `validation` hold the answers of the commands.
"""
