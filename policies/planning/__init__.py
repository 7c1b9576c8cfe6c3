"""Plans that cut tasks into pieces, for `lp-bvn` and `pipeline`. A plan is made in four steps:

1. `reduction` turns the state of a run into a `phase.Phase`, an instance of the paper's problem.
2. An LP (`slots`, or `policies.lp.assignment`) gives each task its time on each machine.
3. `rounds` orders those times as pieces, so that no task and no processor is in two at once.
4. `dispatch` starts each piece through the engine as soon as it can.

`policy.Planner` repeats these steps, and `corrections` improves the estimates that they use.
"""
