"""The precedence rule: while a follower works, it is never further along than its edge allows.

The *slack* of an edge is overlap × lead's progress − follower's progress. It must not be negative.
Between events the slack is linear, so it can only have a minimum at these moments: when the
follower slows or stops, when the lead speeds up or finishes, and right after the lead loses
progress. Only those moments are checked.

At all other times a lead's progress only grows. So a follower needs no check until it could have
used up the slack that it had at its last check.
"""

from heapq import heappop, heappush
from math import inf

from simulator.checker.state import CheckedAttempt, CheckedStage, live_attempts
from simulator.checker.tolerances import CLOCK, TOLERANCE
from simulator.errors import Violation


class Precedence:
    """Keeps the leads' progress, and checks the followers against it."""

    def __init__(self) -> None:
        self._safe: list[tuple[float, int, CheckedAttempt]] = []  # followers, until that time
        self._checks = 0

    def watch(self, now: float, follower: CheckedAttempt) -> None:
        """Check a working follower, and record the earliest time at which it could
        overtake a lead.
        """
        slack = self.check(now, follower)
        self._checks = follower.check = self._checks + 1
        follower.safe_until = now + slack / follower.rate
        heappush(self._safe, (follower.safe_until, follower.check, follower))

    def check(self, now: float, follower: CheckedAttempt) -> float:
        """Check a working follower. Returns the work that it may still do."""
        if follower.has_input or follower.overtaken:
            return inf
        stage = follower.stage
        work = stage.works[follower.task]
        done = follower.done + follower.rate * (now - follower.since)
        ceiling, tightest = inf, stage
        for lead, overlap in stage.leads.items():
            limit = overlap * _most_progress(now, lead) if overlap else 0.0
            if limit < ceiling:
                ceiling, tightest = limit, lead
                if not limit:
                    break
        slack = work * (ceiling + TOLERANCE) + follower.top_rate * now * CLOCK - done
        if slack < 0 and work:
            raise Violation(
                "precedence",
                now,
                f"{follower} has progress {done / work:.10g}, but its lead {tightest.spec.name!r}, "
                f"at progress {_progress(now, tightest):.10g} with overlap "
                f"{stage.leads[tightest]:g}, allows only {ceiling:.10g}",
            )
        return slack

    def review(self, now: float, lead: CheckedStage) -> None:
        """Check the followers that may have caught up with `lead`."""
        while self._safe and self._safe[0][0] < now:
            _, number, follower = heappop(self._safe)
            if follower.check == number:
                for other in follower.stage.leads:
                    other.close_followers[follower] = number
        if lead.close_followers:
            for follower, number in lead.close_followers.items():
                if follower.check == number:
                    self.watch(now, follower)
            lead.close_followers = {}

    def change_rate(self, now: float, lead: CheckedStage, rate: float) -> None:
        """Record that an attempt of `lead` starts working at `rate`.

        A negative rate means that it stops.
        """
        if rate > 0:
            self.review(now, lead)
            lead.top_rate = max(lead.top_rate, rate)
        lead.done += lead.rate * (now - lead.since)
        lead.since = now
        lead.working += 1 if rate > 0 else -1
        lead.rate = lead.rate + rate if lead.working else 0.0

    def check_followers(self, now: float, lead: CheckedStage, fell_back: bool) -> None:
        """Check every working follower of `lead`.

        If the lead has just lost progress (`fell_back`), a follower that is now ahead is valid as
        long as it stops at once.
        """
        if fell_back and lead.history:
            lead.history.setbacks.append(now)
        for stage in lead.followers:
            for follower in live_attempts(stage) if lead in stage.leads else ():
                if follower.kind in ("work", "lost"):
                    try:
                        self.watch(now, follower)
                    except Violation as violation:
                        if not fell_back:
                            raise
                        follower.overtaken = violation


def _most_progress(now: float, lead: CheckedStage) -> float:
    """The most progress that a lead can have, allowing one rounding error for each begun task."""
    begun = len(lead.works) - lead.unfinished + len(lead.attempts)
    rounding = begun * lead.top_rate * now * CLOCK
    return (lead.done + lead.rate * (now - lead.since) + rounding) / lead.work


def _progress(now: float, stage: CheckedStage) -> float:
    finished = sum(work for work, over in zip(stage.works, stage.finished, strict=True) if over)
    begun = sum(
        attempt.done
        + (attempt.rate * (now - attempt.since) if attempt.kind in ("work", "lost") else 0.0)
        for attempt in live_attempts(stage)
        if attempt.counts and not stage.finished[attempt.task]
    )
    return (finished + begun) / stage.work
