from fracsched import Policy


class Eager(Policy):
    def schedule(self, sim):
        stages = [stage for app in sim.applications.values() for stage in app.stages]
        for task in (task for stage in stages for task in stage.tasks):
            free = [machine for machine in sim.machines if machine.fits(task.stage)]
            if free and task.status == "idle":
                sim.start(task, max(free, key=task.stage.speed))
