"""The sentences that say how far an answer can be trusted, and the rounding of predictions."""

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


def rounded(time: float, interval: Interval, bound: float | None = None) -> str:
    """A predicted time, without the digits that are much finer than its interval.

    It keeps at least two significant digits, and more if it would fall below its lower `bound`.

    >>> rounded(46.31, (38, 57)), rounded(4631, (3800, 5700)), rounded(25.68, (24.5, 27))
    ('46', '4,600', '25.7')
    >>> rounded(144.4, (100, 200)), rounded(144.4, (100, 200), bound=144)
    ('140', '144')
    """
    decimals = _decimals(time, interval)
    while bound and round(time, decimals) < min(bound, round(time, 2)):
        decimals += 1
    return _with_decimals(time, decimals)


def rounded_change(time: float, saving: float, interval: Interval) -> tuple[str, str]:
    """A predicted time and its saving, rounded alike. The saving keeps at least one digit.

    >>> rounded_change(114.2, 2.8, (82, 160)), rounded_change(46.3, 261.7, (36, 58))
    (('114', '3'), ('46', '262'))
    """
    decimals = max(_decimals(time, interval), -_magnitude(saving, digits=1))
    return _with_decimals(time, decimals), _with_decimals(saving, decimals)


def _decimals(time: float, interval: Interval) -> int:
    """How many digits to keep after the point. With −1, the time is rounded to tens."""
    low, high = interval
    for_two_digits = 1 - _magnitude(time, digits=2)
    return max(-_magnitude((high - low) / 4), for_two_digits) if high > low else for_two_digits + 1


def _magnitude(value: float, digits: int = 6) -> int:
    """The power of ten of the first digit, after rounding to `digits` significant digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _with_decimals(value: float, decimals: int) -> str:
    return f"{round(value, decimals):,.{max(0, decimals)}f}"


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
