"""Chapter 4 of the thesis: the laboratory. Tables 4.1 and 4.2.

The listing cuts the series for P(t) at 20 terms, and in T_1 and T_4 divides by the constant p = 0.63 where the
function p(tau) belongs. `as_listed` repeats both, to show that they are the whole cause of the difference.
"""

from functools import cache
from typing import Any

import semimarkov as sm
from derivations.tables import column, row
from semimarkov import Figure, Model

NAMES = ("profit", "cost", "availability", "p_critical")
GOAL: dict[str, Any] = {"maximize": ["profit", "availability"], "minimize": ["cost", "p_critical"], "example": "thesis"}
COSTS = range(700, 2200, 100)
CAUSE = (
    "The listing cuts its series at 20 terms, and divides by the constant p = 0.63 where the function p(tau) belongs."
)
ADDITIVE = "76.34 76.82 77.32 77.78 78.25 78.72 79.20 79.66 80.13 80.59 81.05 81.51 81.97 82.42 82.88"


def as_listed(tau: Any, maintenance_cost: float = 700) -> dict[str, Any]:
    """The listing's formulas with its two slips, for an array of periods of a day or more."""
    import numpy as np

    lam, p, q, late = 13.9, 0.63, 0.37, 13.9 * 0.04
    # Each term of the series is a polynomial, plus a part in exp(-lam t) that has died out within hours.
    works = np.polynomial.Polynomial([1, -1e-4])
    term = series = q * works
    for _ in range(19):
        term = p * works * sum((-1 / lam) ** k * term.deriv(k) for k in range(term.degree() + 1))
        series = series + term
    early = sum(p**n - q * (n - 1) * p ** (n - 1) for n in range(1, 21)) / lam
    good = series.integ()(tau) + early
    repairs, sound = lam * q * (tau - good), [(2 * rate + late) / (rate + late) ** 2 for rate in (4, 1)]
    hidden = p * (tau - good) - (1 - series(tau) / p) / lam
    cycle, unserved = tau + 2 + 0.5 * repairs, repairs * (0.5 - sound[0]) + 2 - sound[1]
    spent, uptime = 700 * repairs + 2 * maintenance_cost + 4600 * hidden + 5600 * unserved, cycle - hidden - unserved
    values = ((800 * uptime - spent) / cycle, spent / uptime, (tau - hidden) / cycle, 1 - uptime / cycle)
    return dict(zip(NAMES, values, strict=True))


def record(model: Model) -> None:
    """Add the checks to the model."""

    @cache
    def best(cost: int = 700) -> sm.Optimum:
        return sm.optimize(model, values={"maintenance_cost": cost}, **GOAL)

    def table_4_1(values: Any, periods: dict[str, float]) -> list[Figure]:
        figures = row("at 168", values(168.0), dict(zip(NAMES, ["550.90", "233.20", "0.922", "0.028"], strict=True)))
        printed = [("608.06", "76.42"), ("177.75", "75.90"), ("0.944", "68.90"), ("0.023", "83.30")]
        for name, (value, tau) in zip(NAMES, printed, strict=True):
            figures += [
                Figure(f"best {name}", value, values(periods[name])[name]),
                Figure("at tau", tau, periods[name]),
            ]
        return figures

    def listed() -> list[Figure]:
        import numpy as np

        grid = np.arange(24, 200, 0.001)
        curves = as_listed(grid)
        return table_4_1(
            as_listed, {q: float(grid[np.argmax(curves[q] * (1 if q in GOAL["maximize"] else -1))]) for q in NAMES}
        )

    def exact(tau: float, **values: Any) -> sm.Evaluation:
        return sm.evaluate(model, NAMES, digits=6, example="thesis", values={"tau": tau, **values})

    source = "section 4.3"
    model.check("Table 4.1, with the listing's two slips repeated", listed, source)
    model.check("Table 4.1", lambda: table_4_1(exact, best().individual), source, cause=CAUSE)
    model.check(
        "Table 4.2, additive periods",
        lambda: column("tau, maintenance cost", COSTS, ADDITIVE, (best(c).tau for c in COSTS)),
        source,
        cause=CAUSE,
    )
    model.check(
        "the calibration share q = 0.27 in the text",
        lambda: row("at 168", exact(168, p=0.73), {"profit": "550.90", "availability": "0.922"}),
        source,
        cause="The text gives q = 0.27 with p = 0.63, which do not sum to 1. The printed results use q = 0.37.",
    )
