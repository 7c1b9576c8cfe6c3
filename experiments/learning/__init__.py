"""A Gymnasium environment for training a scheduling policy by reinforcement learning.

Begin with `environment.py`. `observation.py` builds the graph that the agent sees, and
`factory.py` has the public `make_env`.
"""
