from fracsched import Policy


class Longest(Policy):
    """The longest ready task gets the fastest free machine."""

    def schedule(self, sim):
        for task in sorted(sim.ready_tasks(), key=lambda task: -task.remaining):
            free = [machine for machine in sim.machines if machine.fits(task.stage)]
            if free:
                sim.start(task, max(free, key=task.stage.speed))
