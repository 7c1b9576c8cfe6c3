import fracsched as fs

run = fs.SteppedRun(fs.load("chain"))
while run.step():
    for task in run.sim.ready_tasks():
        run.sim.start(task, run.sim.machines[0])
print(run.result().makespan)
