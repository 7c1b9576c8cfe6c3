import fracsched as fs

study = {"workloads": [fs.layered(jobs=20)], "policies": ["fifo", fs.make_policy("heft")]}
table = fs.sweep(study, "results").to_pandas()
