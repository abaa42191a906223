"""The thesis's worked examples: each printed number beside the computed one."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from semimarkov import Figure


def row(title: str, values: Any, printed: Mapping[str, str]) -> list[Figure]:
    """Quantities of one result."""
    return [Figure(f"{name} {title}", text, values[name]) for name, text in printed.items()]


def column(title: str, keys: Iterable[Any], printed: str, computed: Iterable[float], step: float = 0.0) -> list[Figure]:
    """One figure for each value of a parameter; a dash is one recorded elsewhere. With `step`, see `walked`."""
    triples = zip(keys, printed.split(), computed, strict=True)
    make = partial(walked, step=step) if step else Figure
    return [make(f"{title} {key}", text, value) for key, text, value in triples if text != "-"]


def walked(label: str, printed: str, optimum: float, step: float) -> Figure:
    """A period that a listing finds by walking uphill in steps: its loop reports two steps past its best one."""
    return Figure(f"{label}, plus 2 steps of {step:g}", printed, optimum + 2 * step, step)
