"""Spark: its application master, its task scheduler, and the `spark` policy.

Begin with `master`, which takes an application from its start to its end. Its
`executor_pool` requests executors and releases `idle_executors`.
Inside the executors, `task_scheduler` offers free cores to a `driver`, which picks tasks with the
help of `pools`, `task_set`, `preferences` and `speculation`. The `policy` runs these masters over
the `first_come` allocator. The YARN policies run them over the ResourceManager.
"""

from policies.masters.spark.context import SparkOptions, SparkRun
from policies.masters.spark.master import SparkMaster
from policies.masters.spark.policy import Spark

__all__ = ["Spark", "SparkMaster", "SparkOptions", "SparkRun"]
