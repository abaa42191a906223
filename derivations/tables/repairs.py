"""Section 3.4 of the thesis: full against minimal repair. Tables 3.11 and 3.12. Its C(tau) is `cost_per_uptime`."""

from typing import Any

import semimarkov as sm
from derivations.tables import column, row, table
from semimarkov import Figure, Model

NAMES = ("profit", "cost_per_uptime", "p_idle")
GOAL: dict[str, Any] = {"maximize": ["profit", "p_idle"], "minimize": "cost_per_uptime", "example": "thesis"}
SOURCE = "section 3.4"
#: The step of the listing's searches for minimal repair.
GRID = 0.05


def _at(model: Any, tau: Any, printed: str) -> list[Figure]:
    values = sm.evaluate(model, NAMES, example="thesis", values={"tau": tau})
    return row(
        f"at {float(tau):.5g}", values, {q: text for q, text in zip(NAMES, printed.split(), strict=True) if text != "-"}
    )


def _optima(model: Model, printed: dict[str, tuple[str, str]]) -> list[Figure]:
    periods = sm.optimize(model, **GOAL).individual
    return [
        figure
        for name, (tau, values) in printed.items()
        for figure in [*column("tau of best", [name], tau, [periods[name]]), *_at(model, periods[name], values)]
    ]


def record_full(model: Model) -> None:
    """Add the checks for full repair."""
    printed = {
        "profit": ("37.35", "159.19 - -"),
        "cost_per_uptime": ("19.18", "- 22.15 -"),
        "p_idle": ("inf", "158.79 24.93 0.370"),
    }
    model.check("Table 3.11, full repair", lambda: _optima(model, printed) + _at(model, 24.7, "158.94 22.31 -"), SOURCE)


def record_minimal(model: Model) -> None:
    """Add the checks for minimal repair."""
    printed = {
        "profit": ("20.16", "156.82 - -"),
        "cost_per_uptime": ("15.25", "- 23.21 -"),
        "p_idle": ("37.33", "- - 0.368"),
    }
    costs = range(1400, 300, -150)

    def additive(cost: int) -> float:
        """The listing scales each criterion from its value at tau = 0, and p_idle up to its value at 10000."""
        values = {"repair_cost": cost}
        start, far = (sm.evaluate(model, NAMES, example="thesis", values={**values, "tau": tau}) for tau in (1e-9, 1e4))

        def score(v: Any, best: Any) -> Any:
            return sum((v[q] - start[q]) / ({**best, "p_idle": far["p_idle"]}[q] - start[q]) for q in NAMES)

        return sm.optimize(model, method=score, values=values, **GOAL).tau

    table(
        model,
        "Table 3.11, minimal repair",
        lambda: _optima(model, printed) + _at(model, 1e4, "131.80 49.20 0.365"),
        SOURCE,
        {
            "The listing searches on a grid, and the curves are flat there: the best values agree.": [
                f"tau of best {q}" for q in NAMES
            ],
        },
    )
    model.check(
        "Table 3.12, by the listing's compromise",
        lambda: column(
            "tau, repair cost", costs, "24.70 26.22 28.01 30.07 32.55 35.56 39.35 44.16", map(additive, costs), GRID
        ),
        SOURCE,
    )
    model.check(
        "Table 3.11: minimal repair with no maintenance", lambda: _at(model, "inf", "131.80 49.20 -"), SOURCE,
        cause="The listing evaluates at tau = 10000, which is not yet the limit.",
    )  # fmt: skip
    model.check(
        "minimal repair at the additive period", lambda: _at(model, 24.7, "158.94 22.31 -"), SOURCE,
        cause="The listing puts this period into the formulas for full repair, whose values these are.",
    )  # fmt: skip
