"""Long work says what it is doing, and stops when its time is up."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from semimarkov.errors import InputError, Undecided

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class OutOfTime(BaseException):
    """Unwinds to `time_limit`. Not an Exception, so that no fallback on the way can swallow it."""


def announce(activity: str) -> None:
    """Tell the listener, if there is one, what is being worked on."""
    listener = _listener.get()
    if listener is not None:
        listener(activity)


def silence() -> None:
    """Drop the listener that a worker process has inherited."""
    _listener.set(None)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send announcements to `listener` inside the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def checkpoint() -> None:
    """Called in inner loops, so that a time limit also holds where there are no signals."""
    deadline = _deadline.get()
    if deadline is not None and time.monotonic() > deadline:
        raise OutOfTime


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Raise `Undecided` if the block takes longer than `seconds`. An enclosing limit takes precedence."""
    if seconds is not None and not seconds > 0:
        raise InputError(f"the timeout must be a positive number of seconds, not {seconds}.")
    if seconds is None or seconds > 1e8 or _deadline.get() is not None:
        yield
        return
    token = _deadline.set(time.monotonic() + seconds)
    try:
        with _alarm(seconds):
            yield
    except OutOfTime:
        raise Undecided(f"no answer within {seconds:g} s; a larger --timeout may help") from None
    finally:
        _deadline.reset(token)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Interrupt even a long SymPy call. Only the main thread of a POSIX process has the signal."""
    import signal
    import threading

    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds, 2)  # again, should a destructor have swallowed it
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
