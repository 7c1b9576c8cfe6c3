"""`pipeline`'s method that needs no plan: list scheduling, longest remaining path first."""

from policies.pipeline.list_scheduler.policy import ListScheduler

__all__ = ["ListScheduler"]
