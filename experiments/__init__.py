"""The questions that one can ask about a workload, and the ways to show their answers.

Begin with `single_run`, which is `run`. The other questions are in `comparison`, `validation`,
`advice` (`explain` and `size`), `sweeps` and `studies`. They all simulate through `checked_run`.
`analysis` turns finished runs into data, and `output` turns that data into text and pictures.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import _fracsched_packages

_fracsched_packages.require()
__path__ = _fracsched_packages.with_users_folders(__name__)

if TYPE_CHECKING:
    from experiments.advice.explain import Explanation, explain
    from experiments.advice.size import Sizing, size
    from experiments.analysis.ranking import Failure
    from experiments.analysis.validation import Validation
    from experiments.comparison import Comparison, compare
    from experiments.learning.factory import make_env
    from experiments.output.folder import write_comparison, write_run
    from experiments.output.plots.comparison import plot_comparison
    from experiments.output.plots.gantt import plot_gantt
    from experiments.output.plots.progress import plot_progress
    from experiments.single_run import run
    from experiments.studies.figure1 import figure1
    from experiments.studies.payoff import study
    from experiments.sweeps.execution import sweep
    from experiments.sweeps.results import Sweep
    from experiments.validation import validate

__all__ = [
    "Comparison",
    "Explanation",
    "Failure",
    "Sizing",
    "Sweep",
    "Validation",
    "compare",
    "explain",
    "figure1",
    "make_env",
    "plot_comparison",
    "plot_gantt",
    "plot_progress",
    "run",
    "size",
    "study",
    "sweep",
    "validate",
    "write_comparison",
    "write_run",
]

# Each name is imported on first use, so that `fracsched --help` loads no numerical library.
_MODULES = {
    "Explanation": "advice.explain",
    "explain": "advice.explain",
    "Sizing": "advice.size",
    "size": "advice.size",
    "Comparison": "comparison",
    "Failure": "analysis.ranking",
    "compare": "comparison",
    "make_env": "learning.factory",
    "write_comparison": "output.folder",
    "write_run": "output.folder",
    "plot_comparison": "output.plots.comparison",
    "plot_gantt": "output.plots.gantt",
    "plot_progress": "output.plots.progress",
    "run": "single_run",
    "figure1": "studies.figure1",
    "study": "studies.payoff",
    "Sweep": "sweeps.results",
    "sweep": "sweeps.execution",
    "Validation": "analysis.validation",
    "validate": "validation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
