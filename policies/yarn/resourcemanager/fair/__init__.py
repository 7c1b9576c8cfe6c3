"""The Fair Scheduler. Begin with `scheduler`; `queues` holds its order and its shares."""
