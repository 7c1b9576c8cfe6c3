"""Ready-made sweeps with their own plots.

`figure1` reproduces the paper's experiment, and `claims` judges it. `payoff` holds `study`.
"""
