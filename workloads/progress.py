"""Lets long work report its progress without depending on how that is displayed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Update = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Update]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def track(label: str, total: float | None = None) -> AbstractContextManager[Update]:
    """Open a progress bar, and yield a function that takes the amount done so far."""
    display = _display.get()
    return display(label, total) if display else nullcontext(lambda done: None)


@contextmanager
def shown_on(display: Display | None) -> Iterator[None]:
    """Send the bars opened inside this block to `display`, or nowhere."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
