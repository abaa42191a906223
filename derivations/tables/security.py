"""Section 3.3 of the thesis: security updates. Tables 3.7 to 3.10. The model runs in days, the tables in hours."""

from functools import cache
from typing import Any

import semimarkov as sm
from derivations.tables import column, row, table, walked
from semimarkov import Figure, Model

NAMES = ("profit", "cost", "p_secure")
CONSTANTS = (0.98, 0.93, 0.88, 0.83, 0.78, 0.73)
CAUSE = (
    "No single cause is evident. Most printed periods are days rounded to 0.01, that is to 0.24 h, and the values "
    "beside them belong to periods that differ from the printed ones by about that much."
)


def record(model: Model) -> None:
    """Add the checks to the model."""

    @cache
    def best(**values: Any) -> sm.Optimum:
        return sm.optimize(model, example="thesis", values=values, maximize=["profit", "p_secure"], minimize="cost")

    def at(days: Any, **values: Any) -> sm.Evaluation:
        return sm.evaluate(model, NAMES, example="thesis", values={"tau": days, **values})

    def three(title: str, hours: float, printed: str, **values: Any) -> list[Figure]:
        return row(
            title,
            at(hours / 24, **values),
            {q: text for q, text in zip(NAMES, printed.split(), strict=True) if text != "-"},
        )

    def optima(printed: str, title: str = "", **values: Any) -> list[Figure]:
        periods, texts = best(**values).individual, iter(printed.split())
        pairs = [
            pair
            for q in NAMES[:2]
            for pair in [(f"best {q}", at(periods[q], **values)[q]), (f"tau of best {q}", 24 * periods[q])]
        ]
        return [Figure(label + title, text, x) for (label, x), text in zip(pairs, texts, strict=True)]

    def additive(**values: Any) -> float:
        return 24 * best(**values).tau

    def maximin(**values: Any) -> float:
        """As listed: the cost, divided by its minimum, never binds."""
        return 24 * best(**values).using(lambda v, top: (v["profit"] / top["profit"]).clip(max=v["p_secure"])).tau

    def table_3_7() -> list[Figure]:
        fuzzy = best().using("fuzzy", {"p_secure": (50, 0.9), "profit": (0.5, 1100), "cost": (0.5, 400)})
        return [
            *optima("1243.32 21.79 177.56 20.89"),
            Figure("Pareto set from", "0", best().pareto[0][0]),
            Figure("Pareto set to, hours", "21.79", 24 * best().pareto[-1][1]),
            Figure("additive tau", "17.14", additive()),
            *three("at the additive period", additive(), "1230.72 183.97 0.9897"),
            walked("maximin tau, as listed", "19.20", maximin(), 0.24),
            *three("at 19.2 h", 19.2, "1239.50 178.96 0.9871"),
            walked("fuzzy tau", "9.84", 24 * fuzzy.tau, 0.12),
            *three("at 9.84 h", 9.84, "1118.03 263.82 0.9963"),
        ]

    def table_3_8() -> list[Figure]:
        periods = [additive(resistance=p) for p in CONSTANTS]
        printed = [
            "1219.69 1219.53 1168.74 1119.03 1080.10 1032.09",
            "200.72 191.09 226.21 263.25 292.35 330.64",
            "0.9706 0.9918 0.9956 0.9968 0.9979 0.9979",
        ]
        return column("additive tau, p =", CONSTANTS, "29.42 15.50 11.76 9.84 8.64 7.66", periods) + [
            figure
            for name, text in zip(NAMES, printed, strict=True)
            for figure in column(f"true {name}, p =", CONSTANTS, text, (at(hours / 24)[name] for hours in periods))
        ]

    def constant() -> list[Figure]:
        return [
            *optima("1318.60 41.76 125.93 39.12", resistance=0.98),
            *three("at the additive period", additive(resistance=0.98), "1307.82 131.08 0.9878", resistance=0.98),
            *three("at 30 h", 30, "1308.99 130.39 0.9876", resistance=0.98),
            *three("at 30 h, true p", 30, "1216.32 203.64 0.9695"),
        ]

    def table_3_10(cost: int, best: str, tau: str, there: str, hours: float, near: str) -> list[Figure]:
        return [
            *optima(best, exposure_cost=cost),
            Figure("additive tau", tau, additive(exposure_cost=cost)),
            *three("at the additive period", additive(exposure_cost=cost), there, exposure_cost=cost),
            *three("at the maximin period", hours, near, exposure_cost=cost),
        ]

    def check(name: str, compute: Any, differing: list[str]) -> None:
        table(model, name, compute, "section 3.3", {CAUSE: differing})

    check("Table 3.7", table_3_7, [
        "maximin tau, as listed, plus 2 steps of 0.24", "p_secure at 9.84 h",
        *(f"{q} at {where}" for q in NAMES[:2] for where in ("the additive period", "19.2 h", "9.84 h")),
    ])  # fmt: skip
    check("a constant p = 0.98", constant, ["tau of best profit", "profit at 30 h, true p", "cost at 30 h, true p"])
    check("Tables 3.8 and 3.9", table_3_8, [
        *(f"additive tau, p = {p}" for p in CONSTANTS[2:5]),
        *(f"true {q}, p = {p}" for q in NAMES[:2] for p in CONSTANTS),
        *(f"true p_secure, p = {p}" for p in CONSTANTS[1:5]),
    ])  # fmt: skip
    check(
        "Table 3.10, exposure at 500",
        lambda: table_3_10(
            500, "1313.74 30.82 92.24 40.90", "24.41", "1305.14 112.97 0.9795", 24.01, "1303.94 114.26 0.9802"
        ),
        ["additive tau", "cost at the maximin period"],
    )
    check(
        "Table 3.10, exposure at 1200",
        lambda: table_3_10(
            1200, "1294.22 27.67 121.88 30.72", "21.84", "1284.67 134.05 0.9835", 22.8, "1287.79 131.25 0.9821"
        ),
        [
            "tau of best cost",
            "additive tau",
            *(f"{q} at the {kind} period" for q in NAMES[:2] for kind in ("additive", "maximin")),
        ],
    )
