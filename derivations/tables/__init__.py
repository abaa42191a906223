"""The thesis's worked examples: each printed number beside the computed one."""

from collections.abc import Iterable, Mapping
from typing import Any

from semimarkov import Figure


def row(title: str, values: Any, printed: Mapping[str, str]) -> list[Figure]:
    """Quantities of one result."""
    return [Figure(f"{name} {title}", text, values[name]) for name, text in printed.items()]


def column(title: str, keys: Iterable[Any], printed: str, computed: Iterable[float], step: float = 0.0) -> list[Figure]:
    """One figure for each value of a parameter; a dash stands for one that is recorded elsewhere."""
    triples = zip(keys, printed.split(), computed, strict=True)
    return [Figure(f"{title} {key}", text, value, step) for key, text, value in triples if text != "-"]
