"""The algorithms of Aggarwal, Lan and Peddireddy (2021), with the paper's symbols.

- Algorithm 1 is `birkhoff.decompose`. It splits one slot's matrix into matchings.
- Algorithm 2 is `lp_bvn.fewest_slots`. It finds the least number of slots T.
- Algorithm 3 is `heuristic.reference.shortest_job_first`, the paper's baseline.

The policies `lp-bvn` and `heuristic` call these functions. `matrices` gives researchers the
paper's own inputs and outputs: p, v and x[i, j, t].
"""
