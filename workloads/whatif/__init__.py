"""What-ifs: pure functions from a workload to a changed workload.

Start with `steps.apply`, which applies all options in order. `clusters` moves a workload to other
machines, and `effects` removes effects. `prediction.predict` runs last and gives the tasks their
new times, with the help of `scale`, `partitions`, `calibration`, `cache` and `intervals`.

A function's `warn` argument is called with anything that it assumed or could not do.
"""

from workloads.whatif import intervals
from workloads.whatif.clusters import (
    on_cluster,
    recorded_size,
    resized,
    warn_if_size_is_far,
    with_speeds_on,
)
from workloads.whatif.effects import effects_in, kinds_named, plain, stated_effects, without
from workloads.whatif.prediction import Prediction, changes_more_than_size, predict
from workloads.whatif.steps import apply

__all__ = [
    "Prediction",
    "apply",
    "changes_more_than_size",
    "effects_in",
    "intervals",
    "kinds_named",
    "on_cluster",
    "plain",
    "predict",
    "recorded_size",
    "resized",
    "stated_effects",
    "warn_if_size_is_far",
    "with_speeds_on",
    "without",
]
