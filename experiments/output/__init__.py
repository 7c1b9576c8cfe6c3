"""Turns answers into text, pictures and files. Nothing here starts a simulation.

Begin with `tables` for `run`, and with `comparison`, `explanation` and `sizing` for the other
commands. `folder` writes what `--out` asks for, with the help of `plots`, `report` and `exports`.
`destination` and `manifest` make sure that no file of the user's is overwritten.
"""
