from fracsched import Policy


class Trail(Policy):
    """Every task advances in steps, and takes a step only once its leads have.

    steps: how many steps a task takes
    """

    def __init__(self, steps: int = 10):
        self.steps = steps

    def schedule(self, sim):
        stages = [stage for app in sim.applications.values() for stage in app.stages]
        for task in (task for stage in stages for task in stage.tasks):
            goal = (round(task.progress * self.steps) + 1) / self.steps
            free = [machine for machine in sim.machines if machine.fits(task.stage)]
            if free and task.status == "idle" and goal <= task.stage.ceiling + 1e-9:
                sim.start(task, max(free, key=task.stage.speed), progress=goal)
