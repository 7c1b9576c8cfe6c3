import fracsched as fs

result = fs.run("mapreduce", "fair:slowstart=0.8", resize=8)
print(result.makespan, result.lower_bound, result.gap)
fs.plot_gantt(result).savefig("gantt.pdf")
rows = fs.compare("mapreduce", ["fifo", "heft"], cluster=["4x2", "8x2"])
print(rows.verdict)

import networkx as nx

graph = nx.DiGraph()
graph.add_nodes_from([("extract", {"work": 10}), ("load", {"work": 6})])
graph.add_edge("extract", "load", overlap=1)
print(fs.run(graph, "pipeline", cluster="2x1"))

stages = [fs.Stage("map", [10] * 8), fs.Stage("reduce", [12, 9], after={"map": 0.5})]
machines = [fs.Machine("fast", speed=2, vcores=2), fs.Machine("slow", vcores=2)]
built = fs.Workload(machines, [fs.Application("count", stages)], fs.Costs(switch=0.1))
fs.save(built, "count.json")

rows.to_pandas()  # a row for each policy and cluster
result.to_pandas()  # for each application
result.to_pandas("schedule")  # for each segment
