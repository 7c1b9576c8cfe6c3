"""Applies the what-if options to a workload, in a fixed order."""

from collections.abc import Mapping
from dataclasses import replace

from workloads.errors import InputError
from workloads.model import Costs, Network, Workload
from workloads.model.edits import Warn, silent, updated
from workloads.options import Options
from workloads.whatif.calibration import reads_input
from workloads.whatif.chunks import with_chunks
from workloads.whatif.clusters import as_nodes, resized, warn_of_unused_nodes
from workloads.whatif.conf import parse_conf, with_conf
from workloads.whatif.effects import without


def apply(workload: Workload, options: Options, warn: Warn = silent) -> Workload:
    """Return `workload` with the what-ifs in `options`. It is already on `options.cluster`.

    >>> from workloads import load
    >>> apply(load("chain"), Options(launch_cost=2)).costs.launch
    2.0
    """
    # Another cluster turns a single log's dynamic allocation off, unless the user asks about it.
    keys = [setting.key for setting in parse_conf(options.conf)]
    keep_settings = any(key.startswith("spark.dynamicAllocation.") for key in keys)
    if options.cluster is not None:
        workload = as_nodes(workload, warn, keep_settings=keep_settings)
    workload = _with_precedence(workload, options.precedence, warn)
    workload = with_chunks(workload, options.chunks, options.buffer, warn)
    workload = _with_costs(workload, options.launch_cost, options.switch_cost)
    workload = _with_network(workload, parse_network(options.network), warn)
    workload = without(workload, options.without or (), warn)
    if options.resize is not None:
        workload = resized(workload, options.resize, warn, keep_settings=keep_settings)
    keep_size = options.resize is not None
    workload = with_conf(workload, options.conf, warn, keep_size=keep_size, limits=options.limits)
    if options.cluster is not None or options.resize is not None:
        warn_of_unused_nodes(workload, warn)
    return _with_estimates(workload, options.estimate_error, options.seed, warn)


def _with_precedence(workload: Workload, precedence: str, warn: Warn) -> Workload:
    changed = workload.with_precedence(precedence)
    if precedence != "recorded" and not any(stage.after for stage in workload.stages):
        warn(
            f"--precedence {precedence} changes nothing: the workload has no edge that carries data"
        )
    return changed


def _with_costs(workload: Workload, launch: float | None, switch: float | None) -> Workload:
    costs = Costs(
        workload.costs.launch if launch is None else launch,
        workload.costs.switch if switch is None else switch,
    )
    return updated(workload, costs=costs)


def _with_network(workload: Workload, network: Network | None, warn: Warn) -> Workload:
    if network is None:
        return workload
    if not any(s.state_mb or s.output_mb or reads_input(s) for s in workload.stages):
        warn("--network changes nothing: no stage has state_mb, output_mb, or hosts and input_mb")
    return replace(workload, network=network)


def _with_estimates(
    workload: Workload, sigma: float | None, seed: int | None, warn: Warn
) -> Workload:
    sigma = workload.estimate_error if sigma is None else sigma
    if seed is not None and not sigma:
        warn("--seed changes nothing without an --estimate-error above 0")
    if sigma is workload.estimate_error and seed is None:
        return workload
    return replace(workload, estimate_error=sigma, seed=workload.seed if seed is None else seed)


def parse_network(network: object) -> Network | None:
    """The network for "RACK", "RACK,CLUSTER" or "RACK,CLUSTER,UPLINK", in MB/s, or for its keys."""
    if network is None or isinstance(network, Network):
        return network
    try:
        if isinstance(network, Mapping):
            return Network(**network)
        words = network if isinstance(network, list | tuple) else str(network).split(",")
        speeds = list(map(float, words))
        return Network(speeds[0], speeds[0]) if len(speeds) == 1 else Network(*speeds)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "--network takes MB/s within a rack, between racks and through a rack's uplink, "
            f"as in 100 or 100,50 or 100,50,200, not {network!r:.80}"
        ) from None
