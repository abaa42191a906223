"""The series-parallel system: the cost of more units, and the error of phase merging."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from common import table, timed

import semimarkov as sm


def units(count: int, life: float, repair: float) -> list[dict[str, Any]]:
    """Units that all differ, so that no work is shared."""
    return [
        {"life": f"erlang(k=3, mean={life + n})", "repair": f"erlang(k=2, mean={repair})", "cost": 3}
        for n in range(count)
    ]


def sizes() -> Iterator[list[Any]]:
    sm.evaluate("series-parallel", example="paper")
    for n, m in [(5, 3), (50, 6), (125, 12), (250, 20), (500, 30)]:
        lists = {"series": units(n, 60, 0.1), "parallel": units(m, 50, 1)}
        seconds, _ = timed(partial(sm.evaluate, "series-parallel", example="paper", lists=lists))
        yield [f"{n} + {m}", seconds, 1e3 * seconds / (n + m)]


def errors() -> Iterator[list[Any]]:
    for repair in (4, 1, 0.25, 0.0625):
        lists = {"series": units(5, 60, repair), "parallel": units(3, 50, repair)}
        given: Any = {"example": "paper", "lists": lists, "laws": {"maintenance": f"erlang(k=4, mean={repair / 2})"}}
        merged = 1 - sm.evaluate("series-parallel", "availability", **given)["availability"]
        run = sm.simulate("series-parallel", "availability", **given)
        real = 1 - run["availability"]
        yield [repair, merged, real, f"{merged / real - 1:+.1%} ± {run.errors['availability'] / real:.1%}"]


if __name__ == "__main__":
    table("All quantities, by the number of units", ["series + parallel", "seconds", "ms per unit"], sizes())
    table(
        "Unavailability of 5 + 3 units as repairs shrink",
        ["mean repair", "phase merging", "real system", "error"],
        errors(),
    )
