"""What the commands share: getting a model with its inputs, writing numbers, and running work elsewhere."""

import hashlib
import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from semimarkov.errors import InputError
from semimarkov.laws.concrete import Distribution
from semimarkov.loading import load
from semimarkov.model.inputs import Given, Inputs, bind
from semimarkov.model.model import Model

ModelLike = str | os.PathLike[str] | Model
Names = str | Sequence[str]


def prepared(model: ModelLike, given: Given, keep: Sequence[str] = ()) -> tuple[Model, Inputs]:
    return bind(load(model), given, keep)


def listed(names: Names | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def applicable(model: Model, laws: Mapping[str, Distribution], names: Names) -> list[str]:
    """The quantities asked for, or else all that hold for these laws."""
    barred = {name: text for name, (holds, text) in model.restrictions.items() if not holds(laws)}
    for name in set(listed(names)) & barred.keys():
        raise InputError(f"{name} is known only when {barred[name]}. Use simulate with --horizon.")
    return [name for name in model.select(names) if name not in barred]


def json_number(x: Any) -> Any:
    """Infinity as a string, and an undefined value as null."""
    x = float(x)
    return None if math.isnan(x) else x if math.isfinite(x) else "inf" if x > 0 else "-inf"


def shown(value: float, error: float = 0.0, digits: int = 10) -> str:
    """A value to `digits` significant digits, or to as many as its error leaves."""
    if not math.isfinite(value) or value == 0:
        return "undefined" if math.isnan(value) else f"{value + 0:g}"
    if error > 0 and math.isfinite(error):
        digits = max(1, min(digits, math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1))
    return f"{value:.{max(digits, min(int(math.log10(abs(value))) + 1, 10))}g}"


_shipped: dict[str, Any] = {}


class Shipped:
    """An object with closures, such as a model, on its way to worker processes. Each unpacks it once."""

    def __init__(self, item: Any) -> None:
        import cloudpickle

        self._data = cloudpickle.dumps(item)
        self._key = hashlib.sha256(self._data).hexdigest()
        _shipped[self._key] = item
        if len(_shipped) > 64:
            del _shipped[next(iter(_shipped))]

    def item(self) -> Any:
        import pickle

        if self._key not in _shipped:
            _shipped[self._key] = pickle.loads(self._data)
        return _shipped[self._key]


def call_shipped(function: Callable[..., Any], shipped: Shipped, *arguments: Any) -> Any:
    return function(shipped.item(), *arguments)


def _leave_interrupts_to_the_parent() -> None:
    from semimarkov import progress

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    progress.silence()


@contextmanager
def workers(jobs: int, executor: Executor | None = None) -> Iterator[Executor | None]:
    """The caller's executor; or a pool of `jobs` processes, which an error or Ctrl-C stops at once."""
    if jobs < 1:
        raise InputError(f"the number of jobs must be 1 or more, not {jobs}.")
    if executor is not None or jobs == 1:
        yield executor
        return
    before = set(multiprocessing.active_children())
    with ProcessPoolExecutor(
        min(jobs, 61, 4 * (os.cpu_count() or 1)), initializer=_leave_interrupts_to_the_parent
    ) as pool:
        try:
            yield pool
        except BaseException:
            # The pool's own thread complains, before Python 3.12, when it finds cancelled work and dead workers.
            threading.excepthook, usual = lambda _: None, threading.excepthook
            for child in set(multiprocessing.active_children()) - before:
                child.terminate()
            try:
                pool.shutdown()
            finally:
                threading.excepthook = usual
            raise
