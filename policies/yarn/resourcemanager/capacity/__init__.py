"""The Capacity Scheduler. Begin with `scheduler`; `accounting` and `queues` keep its limits."""
