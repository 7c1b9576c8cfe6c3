"""Runs a study. Runs that the output folder already holds are read, and workers do the rest."""

import logging
import os
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from experiments.analysis.paired import changes, mean_changes
from experiments.checked_run import require_jobs
from experiments.output.destination import is_replaceable, output_folder
from experiments.sweeps.plan import Plan, Run, plan
from experiments.sweeps.results import PAIRED, RECORD, Sweep, tabulate, write_results
from experiments.sweeps.runner import Outcome, RunSpec
from experiments.sweeps.store import Store, read_stored
from experiments.sweeps.study import parse_study, read_study
from experiments.sweeps.workers.cluster import run_on_cluster
from experiments.sweeps.workers.local import run_locally
from workloads import InputError
from workloads.errors import unknown
from workloads.files import staged_folder
from workloads.progress import track

_MAX_WARNINGS = 10


def sweep(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: object = None,
    force: bool = False,
) -> Sweep:
    """Run every combination in a study, and write results.csv, sweep.json and plots to `out`.

    `study` is a TOML file, or a dict with the same keys, in which a workload may be anything that
    `load` takes and a policy may be a `Policy`. Runs that `out` already holds are not repeated.
    `jobs` runs go at once: by default, one for each core. `scheduler` is a Dask client, cluster or
    address to run on. Only `force` replaces a file that fracsched did not write.

    >>> study = {"workloads": "chain", "policies": {"policy": "heuristic", "d": [1, 2]}}
    >>> [(row["d"], row["makespan"]) for row in sweep(study, "results", jobs=1).rows]
    [(1, 24.0), (2, 17.0)]
    """
    from experiments.output.plots.sweeps import save_sweep_plots

    if not isinstance(study, str | os.PathLike | Mapping):
        raise InputError(f"a study is the path of a TOML file or a dict, not {study!r:.60}")
    try:
        planned = plan(
            parse_study(study, Path()) if isinstance(study, Mapping) else read_study(study)
        )
        layout = planned.layout()
    except InputError as error:
        where = "the study" if isinstance(study, Mapping) else repr(os.fspath(study))
        raise InputError(f"{where}: {error}") from None
    inputs = [*planned.files, *([] if isinstance(study, Mapping) else [Path(study)])]
    require_folder(out, force, inputs, [PAIRED] if planned.pairs else [])
    done = execute_plan(planned, out, jobs, scheduler)
    columns = list(done.rows[0])
    for name in planned.study.y:
        if name not in columns and len(done.failures) < len(done.rows):
            logging.getLogger("fracsched").warning("no plot: %s", unknown("y", name, columns))
    with output_folder(out, force=force, inputs=inputs) as staging:
        write_results(planned, done, staging)
        drawn = save_sweep_plots(done.rows, layout, planned.study.y, staging / "plots")
        if baseline := planned.study.baseline:
            rows = changes(done.rows, planned.pairs, planned.study.y)
            drawn += save_sweep_plots(rows, layout, planned.study.y, staging / "plots", baseline)
    _delete_outdated_files(done, drawn)
    return done


def execute_plan(
    plan: Plan,
    out: str | os.PathLike[str],
    jobs: int | None,
    scheduler: object,
    effort: Callable[[Run], float] = lambda run: 0,
) -> Sweep:
    """Do the runs that `out` does not hold yet, and return the results of all.

    `effort` estimates how long a run takes. Long runs start first, so that no core is left idle at
    the end.
    """
    require_jobs(jobs)
    if isinstance(scheduler, str) and not scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    read_stored(Path(out) / RECORD)  # refuses the folder of a later release
    with staged_folder(out), staged_folder(Path(out) / "runs"):
        pass
    store = Store(Path(out) / "runs")
    ordered = sorted(plan.runs, key=effort, reverse=True)
    wanted = {run.spec.key: run.spec for run in ordered if isinstance(run.spec, RunSpec)}
    known = {key: outcome for key in wanted if (outcome := store.get(key))}
    reused = sum(isinstance(run.spec, RunSpec) and run.spec.key in known for run in plan.runs)

    if missing := [spec for key, spec in wanted.items() if key not in known]:
        lock = threading.Lock()
        with track("Running", len(wanted)) as report:
            report(len(known))

            def finished(spec: RunSpec, outcome: Outcome) -> None:
                with lock:
                    if outcome.final:
                        store.put(spec.key, outcome)
                    known[spec.key] = outcome
                    report(len(known))

            if scheduler is None:
                run_locally(missing, finished, jobs, plan.study.timeout)
            else:
                run_on_cluster(missing, finished, jobs, plan.study.timeout, scheduler)

    outcomes = [
        known[run.spec.key]
        if isinstance(run.spec, RunSpec)
        else Outcome("refused", error=str(run.spec))
        for run in plan.runs
    ]
    _log_warnings(outcomes)
    rows = tabulate(plan, outcomes)
    paired = mean_changes(changes(rows, plan.pairs, plan.study.y), plan.study.y)
    return Sweep(rows, Path(out), reused, list(paired), plan.study.baseline)


def require_folder(
    out: str | os.PathLike[str], force: bool, inputs: Iterable[Path] = (), more: Iterable[str] = ()
) -> None:
    """Before any run starts, check that `out` can take the results and the files in `more`."""
    read_stored(Path(out) / RECORD)  # refuses the folder of a later release
    with output_folder(out, force=force, inputs=inputs, expected=["results.csv", RECORD, *more]):
        pass


def _log_warnings(outcomes: list[Outcome]) -> None:
    logger = logging.getLogger("fracsched")
    warnings = list(dict.fromkeys(warning for done in outcomes for warning in done.warnings))
    for warning in warnings[:_MAX_WARNINGS]:
        logger.warning("%s", warning)
    if len(warnings) > _MAX_WARNINGS:
        logger.warning("%d more warnings are in the files in runs/", len(warnings) - _MAX_WARNINGS)


def _delete_outdated_files(done: Sweep, drawn: list[str]) -> None:
    """Delete what we wrote for an earlier study, which could be mistaken for today's results."""
    outdated = [
        file
        for file in (done.folder / "plots").glob("sweep-*")
        if file.suffix in (".png", ".svg", ".pdf") and file.name not in drawn
    ]
    if not done.paired:
        outdated.append(done.folder / PAIRED)
    for file in outdated:
        if file.is_file() and is_replaceable(file):
            file.unlink()
