"""Creates the environment. It is a module of its own because Gymnasium is an optional extra."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING

from experiments.checked_run import Source
from workloads import InputError

if TYPE_CHECKING:
    from experiments.learning.environment import SchedulingEnv


def make_env(
    workload: Source | Callable[[int], Source], *, max_stages: int = 64
) -> "SchedulingEnv":
    """A Gymnasium environment in which an agent picks the stage that starts a task next.

    `workload` is anything that `load` takes, or a function from a seed to such a thing, which
    gives each episode its own. The agent chooses among the first `max_stages` stages that can
    start a task, by arrival. The rewards of an episode add up to minus the total completion time.

    >>> env = make_env("chain")
    >>> observation, info = env.reset(seed=0)
    >>> total, over = 0.0, False
    >>> while not over:
    ...     observation, reward, over, _, info = env.step(observation["action_mask"].argmax())
    ...     total += reward
    >>> total, env.result().checked
    (-24.0, True)
    """
    if not find_spec("gymnasium"):
        raise InputError("the environment needs Gymnasium: pip install 'fracsched[gym]'")
    from experiments.learning.environment import SchedulingEnv

    return SchedulingEnv(workload, max_stages)
