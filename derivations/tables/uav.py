"""Section 3.2 of the thesis: a survey drone under deferred maintenance. Tables 3.1 to 3.6.

Its C(tau) is `cost_per_uptime`. Table 3.4 is not legible in our copy.
"""

import math
from functools import cache
from typing import Any

import semimarkov as sm
from derivations.tables import column, row, table, walked
from semimarkov import Figure, Model

NAMES = ("profit", "cost_per_uptime", "p_idle", "p_down")
GOAL: dict[str, Any] = {"maximize": ["profit", "p_idle"], "minimize": ["cost_per_uptime", "p_down"]}
#: The step of the listing's search for the maximin period.
GRID = 0.1

COSTS = [*range(100, 1250, 50), *range(1300, 2100, 100)]
TABLE_3_3 = {
    "additive": "169.301 169.551 170.022 170.675 171.486 172.443 173.538 174.764 176.119 177.601 179.211 "
    "180.947 182.813 "
    "184.808 186.937 189.201 191.605 194.152 196.847 199.696 202.703 205.875 209.220 216.457 224.488 233.400 "
    "243.301 254.324 266.634 280.440 296.010",
    "product": "92.920 106.626 117.199 125.918 133.405 140.012 145.959 151.392 156.413 161.097 165.500 169.665 173.627 "
    "177.413 181.043 184.542 187.920 191.192 194.368 197.460 200.475 203.422 206.305 211.909 217.325 222.589 "
    "227.728 232.765 237.722 242.619 247.472",
    "maximin": "157.901 165.891 173.201 180.112 186.605 192.894 198.994 204.921 210.852 216.573 222.268 "
    "227.846 233.481 "
    "239.048 244.619 250.286 255.865 261.436 267.182 272.830 278.528 284.450 290.351 302.371 314.748 327.629 "
    "340.914 354.356 369.470 384.702 400.911",
}
RATES = [n / 20 for n in range(1, 21)]
TABLE_3_5 = {
    "additive": "170.871 170.262 169.993 169.842 169.745 169.678 169.628 169.590 169.560 169.536 169.515 "
    "169.498 169.484 "
    "169.471 169.461 169.451 169.443 169.435 169.428 169.422",
    "product": "118.009 117.431 117.171 117.023 116.928 116.861 116.812 116.774 116.774 116.720 116.700 "
    "116.683 116.668 "
    "116.656 116.645 116.635 116.627 116.619 116.612 116.606",
    "maximin": "155.052 168.119 173.905 177.043 179.239 180.730 181.820 182.679 183.230 183.871 184.218 "
    "184.609 184.983 "
    "185.208 185.429 185.609 185.821 186.028 186.128 186.201",
}


def product_as_listed(values: Any, best: Any) -> Any:
    """The listing minimises the product of all four criteria, the profit among them.

    Its search is local, and so never meets the short periods at which the profit, and the product, are small.
    """
    import numpy as np

    return np.where(values["profit"] > best["profit"] * 0.9, -math.prod(values[name] for name in NAMES), -np.inf)


def maximin_as_listed(values: Any, best: Any) -> Any:
    """The listing divides costs by their minima too, so only the profit and p_idle can bind."""
    profit, idle = (values[name] / best[name] for name in ("profit", "p_idle"))
    return profit.clip(max=idle)


LISTED: dict[str, Any] = {"additive": "additive", "product": product_as_listed, "maximin": maximin_as_listed}


def record(model: Model) -> None:
    """Add the checks to the model."""

    @cache
    def best(**values: Any) -> sm.Optimum:
        return sm.optimize(model, example="uav", values=values, **GOAL)

    def at(tau: Any, **values: Any) -> sm.Evaluation:
        return sm.evaluate(model, NAMES, example="uav", values={"tau": tau, **values})

    def four(title: str, values: Any, printed: str) -> list[Figure]:
        return row(
            title, values, {name: text for name, text in zip(NAMES, printed.split(), strict=True) if text != "-"}
        )

    def optima(printed: dict[str, tuple[str, str]], **values: Any) -> list[Figure]:
        periods = best(**values).individual
        return [
            figure
            for name, (value, tau) in printed.items()
            for figure in (
                Figure(f"best {name}", value, at(periods[name], **values)[name]),
                Figure("at tau", tau, periods[name]),
            )
        ]

    def fuzzy(profit: float, cost: float, **values: Any) -> sm.Optimum:
        curves = {"profit": (5, profit), "cost_per_uptime": (5, cost), "p_idle": (500, 0.185), "p_down": (120, 0.07)}
        return best(**values).using("fuzzy", curves)

    def table_3_1() -> list[Figure]:
        return [
            *four("with no maintenance", at("inf"), "42.231 9.639 0.19522 0.00797"),
            *optima(
                {
                    "profit": ("51.036", "81.395"),
                    "cost_per_uptime": ("2.402", "81.066"),
                    "p_down": ("0.00594", "206.306"),
                }
            ),
            Figure("Pareto set from", "81.066", best().pareto[0][0]),
            Figure("Pareto set to", "inf", best().pareto[-1][1]),
            Figure("additive tau", "170.022", best().tau),
            *four("there", best(), "49.766 3.446 0.19005 0.00604"),
            *four("at 146.221", at(146.221), "50.262 3.040 0.18958 0.00628"),
            walked("fuzzy tau", "146.390", fuzzy(49, 3.5).tau, 0.01),
            *four("at 146.390", at(146.39), "50.258 3.042 0.18958 0.00627"),
            walked("maximin tau, as listed", "173.201", best().using(maximin_as_listed).tau, GRID),
            *four("at 173.201", at(173.201), "49.696 3.503 0.19011 0.00602"),
        ]

    def table_3_2() -> list[Figure]:
        dear = {"maintenance_cost": 800}
        return [
            *optima({"profit": ("47.555", "146.221"), "cost_per_uptime": ("5.741", "159.238")}, **dear),
            Figure("additive tau", "186.937", best(**dear).tau),
            *four("there", best(**dear), "47.334 5.821 0.19037 0.00596"),
            walked("fuzzy tau", "204.150", fuzzy(45, 6.5, **dear).tau, 0.01),
            *four("at 204.150", at(204.15, **dear), "47.150 5.932 0.19069 0.00594"),
            walked("maximin tau, as listed", "244.603", best(**dear).using(maximin_as_listed).tau, GRID),
            *four("at 244.603", at(244.603, **dear), "46.617 6.293 0.19138 0.00601"),
        ]

    def periods(printed: dict[str, str], name: str, keys: list[Any]) -> list[Figure]:
        return [
            figure
            for method, text in printed.items()
            for figure in column(
                f"{method} tau, {name} =",
                keys,
                text,
                (best(**{name: key}).using(LISTED[method]).tau for key in keys),
                GRID * (method == "maximin"),
            )
        ]

    def sound_forms() -> list[Figure]:
        return [
            Figure("multiplicative tau", "117.199", best().using("multiplicative").tau),
            Figure("maximin tau", "173.201", best().using("maximin").tau),
        ]

    def life_of_300() -> list[Figure]:
        values = sm.evaluate(model, NAMES, example="uav", laws={"life": "erlang(k=4, mean=300)"}, values={"tau": "inf"})
        return four("with no maintenance", values, "42.231 9.639 0.19522 0.00797")

    def table_3_6() -> list[Figure]:
        stages = sm.fleet(model, 0.25, example="uav", requests=60_000).stages
        printed = ["0.81384", "0.62755", "0.44108", "0.25444", "0.06746"]
        return [
            Figure(f"loss with {s.channels}", text, s.direct, 4 * s.error)
            for text, s in zip(printed, stages, strict=False)
        ]

    check = model.check
    check("Table 3.1", table_3_1, "section 3.2")
    check("Table 3.2, maintenance at 800 an hour", table_3_2, "section 3.2")
    walk = ", plus 2 steps of 0.1"
    loose = (
        "These are off by up to 0.5 h, unlike their neighbours. We found no cause; "
        "the listing's search is local and coarse."
    )
    table(
        model,
        "Table 3.3, by the listing's compromises",
        lambda: periods(TABLE_3_3, "maintenance_cost", COSTS),
        "section 3.2",
        {
            loose: [
                "product tau, maintenance_cost = 800",
                *(f"maximin tau, maintenance_cost = {c}{walk}" for c in (850, 1700)),
            ],
        },
    )
    table(
        model,
        "Table 3.5, by the listing's compromises",
        lambda: periods(TABLE_3_5, "arrival.rate", RATES),
        "section 3.2",
        {
            "The cell repeats the one before it.": ["product tau, arrival.rate = 0.45"],
            loose: [f"maximin tau, arrival.rate = 0.2{walk}"],
        },
    )
    check(
        "the life of mean 300 in the text",
        life_of_300,
        "section 3.2",
        cause="The printed results are those of a life of mean 400, as in the listing.",
    )
    check(
        "Table 3.1: the multiplicative period",
        lambda: [Figure("tau", "146.221", best().using(product_as_listed).tau)],
        "section 3.2",
        cause=(
            "146.221 is the period of best profit for maintenance at 800 an hour; Table 3.3 has the listing's 117.199."
        ),
    )
    check(
        "the multiplicative and maximin compromises",
        sound_forms,
        "sections 3.1 and 3.2",
        cause="The listing minimises a product that includes the profit, "
        "and divides costs by their minima so that they never "
        "bind. The computed periods invert the criteria of the other direction.",
    )
    check(
        "Table 3.6: the loss probability of a fleet",
        table_3_6,
        "section 3.2",
        cause="The printed loss falls by the same 0.186 with each drone, "
        "as if each served as many requests as the first. "
        "Later drones get only the overflow. "
        "Even perfectly reliable ones would lose 0.225 by Erlang's formula for five.",
    )
