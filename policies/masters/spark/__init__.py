"""Spark's task scheduler."""

from policies.masters.spark.policy import Spark

__all__ = ["Spark"]
