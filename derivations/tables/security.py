"""Section 3.3 of the thesis: security updates. Tables 3.7 to 3.10. The model runs in days, the tables in hours."""

from functools import cache
from typing import Any

import semimarkov as sm
from derivations.tables import column, row, walked
from semimarkov import Figure, Model

NAMES = ("profit", "cost", "p_secure")
CONSTANTS = (0.98, 0.93, 0.88, 0.83, 0.78, 0.73)


def record(model: Model) -> None:
    """Add the checks to the model."""

    @cache
    def best(**values: Any) -> sm.Optimum:
        return sm.optimize(model, example="thesis", values=values, maximize=["profit", "p_secure"], minimize="cost")

    def at(days: Any, **values: Any) -> sm.Evaluation:
        return sm.evaluate(model, NAMES, example="thesis", values={"tau": days, **values})

    def three(hours: float, printed: str, **values: Any) -> list[Figure]:
        return row(f"at {hours} h", at(hours / 24, **values), {q: text for q, text in zip(NAMES, printed.split(), strict=True) if text != "-"})

    def optima(printed: str, **values: Any) -> list[Figure]:
        periods, texts = best(**values).individual, iter(printed.split())
        pairs = [(label, x) for q in NAMES[:2] for label, x in [(f"best {q}", at(periods[q], **values)[q]), ("at hours", 24 * periods[q])]]
        return [Figure(label, text, x) for (label, x), text in zip(pairs, texts, strict=True) if text != "-"]

    def additive(**values: Any) -> float:
        """The listing scales the profit from tau = inf, the cost from 4 days, and P+ not at all."""
        profit, cost = at("inf", **values)["profit"], at(4, **values)["cost"]

        def score(v: Any, top: Any) -> Any:
            return (v["profit"] - profit) / (top["profit"] - profit) + (v["cost"] - cost) / (top["cost"] - cost) + v["p_secure"]

        return 24 * best(**values).using(score).tau

    def maximin(**values: Any) -> float:
        """As listed: the cost, divided by its minimum, never binds."""
        return 24 * best(**values).using(lambda v, top: (v["profit"] / top["profit"]).clip(max=v["p_secure"])).tau

    def table_3_7() -> list[Figure]:
        fuzzy = best().using("fuzzy", {"p_secure": (50, 0.9), "profit": (0.5, 1100), "cost": (0.5, 400)})
        return [
            *optima("1243.32 21.79 177.56 20.89"),
            Figure("Pareto set from", "0", best().pareto[0][0]),
            Figure("Pareto set to, hours", "21.79", 24 * best().pareto[-1][1]),
            Figure("additive tau, as listed", "17.14", additive()),
            *three(additive(), "1230.72 183.97 0.9897"),
            walked("maximin tau, as listed", "19.20", maximin(), 0.24),
            *three(19.2, "1239.50 178.96 0.9871"),
            walked("fuzzy tau", "9.84", 24 * fuzzy.tau, 0.12),
            *three(9.84, "1118.03 263.82 0.9963"),
        ]

    def table_3_8() -> list[Figure]:
        periods = [additive(resistance=p) for p in CONSTANTS]
        return column("additive tau, p =", CONSTANTS, "29.42 15.50 11.76 9.84 8.64 7.66", periods) + [
            figure
            for name, printed in zip(NAMES, ["1219.69 1219.53 1168.74 1119.03 1080.10 1032.09", "200.72 191.09 226.21 263.25 292.35 330.64", "0.9706 0.9918 0.9956 0.9968 0.9979 0.9979"], strict=True)
            for figure in column(f"true {name}, p =", CONSTANTS, printed, (at(hours / 24)[name] for hours in periods))
        ]

    def constant() -> list[Figure]:
        return [*optima("1318.60 41.76 125.93 39.12", resistance=0.98), *three(additive(resistance=0.98), "1307.82 131.08 0.9878", resistance=0.98), *three(30, "1308.99 130.39 0.9876", resistance=0.98), *three(30, "1216.32 203.64 0.9695")]

    def table_3_10() -> list[Figure]:
        return [
            *optima("1313.74 30.82 92.24 40.90", exposure_cost=500),
            Figure("additive tau", "24.41", additive(exposure_cost=500)),
            *three(24.41, "1305.14 112.97 0.9795", exposure_cost=500),
            *three(24.01, "1303.94 114.26 0.9802", exposure_cost=500),
            *optima("1294.22 27.67 121.88 30.72", exposure_cost=1200),
            Figure("additive tau", "21.84", additive(exposure_cost=1200)),
            *three(21.84, "1284.67 134.05 0.9835", exposure_cost=1200),
            *three(22.8, "1287.79 131.25 0.9821", exposure_cost=1200),
        ]

    model.check("Table 3.7", table_3_7, "section 3.3")
    model.check("a constant p = 0.98", constant, "section 3.3")
    model.check("Tables 3.8 and 3.9", table_3_8, "section 3.3")
    model.check("Table 3.10", table_3_10, "section 3.3")
