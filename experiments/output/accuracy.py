"""The sentences that say how far an answer can be trusted, and the rounding of predictions."""

import math

from experiments.analysis.replay import MAX_TRUSTED_ERROR, Replay
from experiments.output.names import application_name
from experiments.output.text import seconds, shown

Interval = tuple[float, float]

IDEALISED = (
    "starts tasks directly on machines, so it pays nothing for masters, executor start-up or idle "
    "executors"
)


def replay_warning(replay: Replay) -> str:
    """The warning for a replay whose error is too large."""
    text = (
        f"the replay of {application_name(replay.application)} under "
        f"{shown(replay.policy, 60)} takes {seconds(replay.simulated)}, "
        f"but the recorded run took {seconds(replay.recorded)}"
    )
    if replay.applications > 1:
        text += (
            f"; the error is above {MAX_TRUSTED_ERROR:.0%} for {replay.untrusted:,} of "
            f"{replay.applications:,} applications (`fracsched validate` lists them)"
        )
    return text


def replay_note(error: float | None, applications: int = 1) -> str:
    """The sentence to show next to an answer. It is empty if the replay can be trusted.

    >>> replay_note(-0.75)
    'Treat this answer as rough: a replay of the recorded run is 75% too fast.'
    """
    if error is None or abs(error) <= MAX_TRUSTED_ERROR:
        return ""
    miss = f"is {abs(error):.0%} too {'slow' if error > 0 else 'fast'}"
    if error > 1:
        miss = f"takes {1 + error:.3g} times as long"
    if applications > 1:
        miss += " for the application with the largest error"
    return f"Treat this answer as rough: a replay of the recorded run {miss}."


def rounded(time: float, interval: Interval, min_digits: int = 2) -> str:
    """A predicted time, without the digits that are much finer than its interval.

    It keeps at least `min_digits` significant digits.

    >>> rounded(46.31, (38, 57)), rounded(4631, (3800, 5700)), rounded(25.68, (24.5, 27))
    ('46', '4,600', '25.7')
    """
    low, high = interval
    if not high > low or time <= 0:
        return f"{time:,.4g}"
    decimals = -math.floor(math.log10((high - low) / 4))
    magnitude = math.floor(math.log10(float(f"{time:.{min_digits}g}")))
    decimals = max(decimals, min_digits - 1 - magnitude)
    return f"{round(time, decimals):,.{max(0, decimals)}f}"


def two_digits(value: float) -> str:
    """A predicted cost, rounded to two significant digits.

    >>> two_digits(1234.5), two_digits(8.76)
    ('1,200', '8.8')
    """
    return f"{float(f'{value:.2g}'):,.10g}"


def interval_text(interval: Interval) -> str:
    """The two ends of an interval, rounded and with their unit.

    >>> interval_text((38.2, 56.9))
    '38 to 57 s'
    """
    return f"{rounded(interval[0], interval)} to {rounded(interval[1], interval)} s"


def predicted(time: float, interval: Interval | None) -> str:
    """A time in a sentence, with its interval if it has one.

    >>> predicted(46.31, (38.2, 56.9)), predicted(46.31, None)
    ('about 46 s (38 to 57 s)', '46.3 s')
    """
    if interval is None:
        return seconds(time)
    return f"about {rounded(time, interval)} s ({interval_text(interval)})"
