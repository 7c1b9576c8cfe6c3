"""Small policies for the engine's tests."""

from heapq import heappop, heappush
from random import Random

from simulator import Policy


class Greedy(Policy):
    """Scans for ready tasks."""

    def schedule(self, sim):
        for task in list(sim.ready_tasks()):
            if machine := next((m for m in sim.machines if m.fits(task.stage)), None):
                sim.start(task, machine)


class Queue(Policy):
    """Hears of each stage once, and knows nothing of losses."""

    def setup(self, sim):
        self.ready = []

    def schedule(self, sim):
        for stage in sim.unblocked:
            for task in stage.tasks:
                heappush(self.ready, (task.work, stage.index, task.index, task))
        while self.ready:
            machine = next((m for m in sim.machines if m.fits(self.ready[0][-1].stage)), None)
            if machine is None:
                break
            sim.start(heappop(self.ready)[-1], machine)


class Erratic(Policy):
    """Makes every call that the rules allow, at random."""

    handles_losses = True

    def __init__(self, seed, copies=True):
        self.random, self.copies, self.whims = Random(seed), copies, 40

    def schedule(self, sim):
        random = self.random
        for task in [task for machine in sim.machines for task in machine.tasks]:
            if task in sim.paused or (task.status != "idle" and self.whim(0.1)):
                self.interrupt(sim, task)
        stages = [stage for each in sim.applications.values() for stage in each.stages]
        for task in [task for stage in stages for task in stage.tasks]:
            free = [m for m in sim.machines if m.fits(task.stage) and task not in m.tasks]
            goal = min(task.stage.ceiling, task.progress + 0.3 if self.whim(0.3) else 1)
            if free and task.status == "idle" and goal >= min(1, task.progress + 0.05):
                until = sim.now + random.uniform(0.1, 2) if self.whim(0.2) else float("inf")
                sim.start(
                    task, random.choice(free), progress=goal, until=until, hold=self.whim(0.3)
                )
                if goal == 1 and until > 1e9 and self.copies and self.whim(0.5):
                    self.speculate(sim, task)

    def whim(self, chance):
        acts = self.whims > 0 and self.random.random() < chance
        self.whims -= acts
        return acts

    def interrupt(self, sim, task):
        trailed = any(task.stage.followers.values())
        (sim.kill if not trailed and self.whim(0.3) else sim.preempt)(task)

    def speculate(self, sim, task):
        free = [m for m in sim.machines if m.fits(task.stage) and task not in m.tasks]
        if free and not task.stage.leads:
            sim.speculate(task, self.random.choice(free))


class UpToTheCeiling(Policy):
    """Runs any task as far as `ceiling` allows, or only one chunk, on a random machine."""

    handles_losses = True

    def __init__(self, seed=0):
        self.random = Random(seed)

    def schedule(self, sim):
        stages = [stage for app in sim.applications.values() for stage in app.stages]
        tasks = [task for stage in stages for task in stage.tasks if task.status == "idle"]
        self.random.shuffle(tasks)
        for task in tasks:
            goal, chunks = task.stage.ceiling, task.stage.spec.chunks
            if chunks and self.random.random() < 0.5:
                goal = min(goal, (int(task.progress * chunks + 1e-6) + 1) / chunks)
            free = [machine for machine in sim.machines if machine.fits(task.stage)]
            if free and (goal == 1 or goal > task.progress + 1e-7):
                sim.start(task, self.random.choice(free), progress=goal)
