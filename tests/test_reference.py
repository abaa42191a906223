"""Values from sources outside the project: separate quadrature, simulation, and textbooks."""

import math

import pytest
from pytest import approx

import semimarkov as sm

PAPER = {
    "inf": (10.00622807, 0.44793861, 0.33581096, 35.3858473, 33.3430424, 13.7457779),
    "4.162": (9.96358782, 0.18183955, 0.34003304, 16.0206849, 15.7646965, 6.3570763),
    "7.589": (10.10053289, 0.25377439, 0.33768629, 27.0810055, 25.6809423, 10.5523896),
    "5.099": (10.04077908, 0.18932811, 0.33918431, 19.4115100, 18.7884523, 7.6399925),
}
SIX = {
    "age-maintenance": (0.4680, 0.0965, 0.0518, 0.5760),
    "block-maintenance": (0.4530, 0.0877, 0.0679, 0.5473),
    "minimal-repair": (0.4449, 0.0989, 0.0667, 0.5362),
    "per-request-maintenance": (0.5627, 0.0608, 0.0030, 0.7514),
    "deferred-maintenance": (0.4924, 0.1230, 0.0365, 0.6455),
    "hidden-failure": (0.4472, 0.0922, 0.0495, 0.5505, 0.0436),
}


def at(name, *values):
    return pytest.param(name, *values, marks=pytest.mark.xdist_group(name))


@pytest.mark.xdist_group("age-maintenance")
class TestAgeMaintenance:
    @pytest.mark.parametrize("tau", PAPER)
    def test_table_2(self, tau):
        names = ["profit", "cost", "p_idle", "served", "lost", "cycle"]
        values = sm.evaluate("age-maintenance", names, example="paper", values={"tau": tau})
        assert [values[q] for q in names] == approx(PAPER[tau], rel=2e-8)

    def test_the_three_optima(self):
        both = sm.optimize(
            "age-maintenance",
            example="paper",
            maximize="profit",
            minimize="cost",
            method="weighted",
            weights=[0.2, 0.8],
        )
        assert both.tau == approx(5.0986, abs=1e-4)
        assert both.individual == approx({"profit": 7.5871, "cost": 4.161496}, rel=1e-5)
        assert [end for span in both.pareto for end in span] == approx([4.161496, 7.5871], rel=1e-5)

    @staticmethod
    def replacement(life):
        laws = {"life": life, "repair": "exponential(mean=1)", "maintenance": "exponential(mean=1)"}
        return sm.optimize(
            "age-maintenance", minimize="cost", laws=laws, values={"repair_cost": 4, "maintenance_cost": 0.5}
        )

    @pytest.mark.parametrize("scale", [0.1, 1, 10, 100, 1e3, 1e4, 1e5])
    def test_age_replacement_in_any_time_unit(self, scale):
        assert self.replacement(sm.weibull(shape=3, scale=scale)).tau == approx(0.4161496414 * scale, rel=1e-9)

    @pytest.mark.parametrize("shape", [1, 0.5])
    def test_maintenance_does_not_pay_without_wear(self, shape):
        best = self.replacement(sm.weibull(shape=shape, scale=1))
        assert best.tau == math.inf
        assert "does not pay" in repr(best)

    @pytest.mark.parametrize(
        "arrival, service, loss",
        [
            ("erlang(k=2, rate=2)", "erlang(k=3, rate=4)", 17 / 49),
            ("exponential(rate=2)", "uniform(low=1, high=2)", 3 / 4),
        ],
    )
    def test_a_reliable_queue(self, arrival, service, loss):
        laws = {"arrival": arrival, "service": service, "life": "exponential(mean=1e9)"}
        result = sm.evaluate("age-maintenance", "p_loss", example="paper", laws=laws, values={"tau": "inf"})
        assert result["p_loss"] == approx(loss, abs=1e-8)


@pytest.mark.parametrize("name", [at(name) for name in SIX])
def test_six_policies(name):
    expected = dict(zip(["p_busy", "p_repair", "p_maintenance", "throughput", "p_hidden"], SIX[name], strict=False))
    assert sm.evaluate(name, list(expected), example="common").values == approx(expected, abs=4e-4)
    run = sm.simulate(name, list(expected), example="common", cycles=60_000, seed=2)
    assert all(abs(run[q] - x) < 4 * run.errors[q] + 3e-4 for q, x in expected.items())


@pytest.mark.parametrize(
    "name, example, goal, tau, value",
    [
        at("deferred-maintenance", "uav", {"maximize": "profit"}, 81.3954, 51.03593),
        at("deferred-maintenance", "uav", {"minimize": "cost_per_uptime"}, 81.0663, 2.402458),
        at("deferred-maintenance", "uav", {"minimize": "p_down"}, 206.306, 0.0059352),
        at("security-update", "thesis", {"maximize": "profit"}, 21.794 / 24, 1243.3171),
        at("security-update", "thesis", {"minimize": "cost"}, 20.887 / 24, 177.5602),
        at("block-maintenance", "thesis", {"maximize": "profit"}, 37.347, 159.18680),
        at("block-maintenance", "thesis", {"minimize": "cost_per_uptime"}, 19.179, 22.15472),
        at("minimal-repair", "thesis", {"maximize": "profit"}, 20.144, 156.82095),
        at("minimal-repair", "thesis", {"minimize": "cost_per_uptime"}, 15.230, 23.20822),
        at("standby-lab", "thesis", {"maximize": "profit"}, 75.189, 611.6021),
        at("series-parallel", "paper", {"maximize": "availability"}, 15.16498, 0.922929),
        at("series-parallel", "paper", {"maximize": "profit"}, 13.92762, 8.824979),
        at("series-parallel", "paper", {"minimize": "cost"}, 9.64337, 0.420646),
    ],
)
def test_optima(name, example, goal, tau, value):
    best = sm.optimize(name, example=example, **goal)
    assert best.tau == approx(tau, rel=4e-5)
    assert list(best.values.values()) == approx([value], rel=1e-5)


@pytest.mark.parametrize(
    "name, example, values, expected",
    [
        at("minimal-repair", "thesis", {"tau": "inf"}, {"profit": 131.22084, "cost_per_uptime": 49.73315}),
        at("block-maintenance", "thesis", {"tau": "inf"}, {"profit": 158.79266, "cost_per_uptime": 24.93321}),
        at("standby-lab", "thesis", {"tau": 168}, {"profit": 552.7691, "cost": 231.4519, "availability": 0.922255}),
        at(
            "series-parallel", "paper", {"tau": "inf"}, {"availability": 0.840984, "profit": 7.680007, "cost": 0.867828}
        ),
        at(
            "conflict-tasks", "example-2", {}, {"stability": 0.923645, "t_schedule": 5.263158, "undisturbed": 0.1381484}
        ),
        at(
            "conflict-tasks",
            "example-3",
            {},
            {"task_time_sd": 8.66642, "exhaustion_mean": 1700, "exhaustion_sd": 67.9154},
        ),
    ],
)
def test_values(name, example, values, expected):
    assert sm.evaluate(name, list(expected), example=example, values=values).values == approx(expected, rel=1e-6)


@pytest.mark.xdist_group("deferred-maintenance")
def test_the_compromises_of_the_uav():
    best = sm.optimize(
        "deferred-maintenance", example="uav", maximize=["profit", "p_idle"], minimize=["cost_per_uptime", "p_down"]
    )
    curves = {"profit": (5, 49), "cost_per_uptime": (5, 3.5), "p_idle": (500, 0.185), "p_down": (120, 0.07)}
    found = [best.tau, best.using("multiplicative").tau, best.using("maximin").tau, best.using("fuzzy", curves).tau]
    assert found == approx([170.0222, 115.075, 123.618, 146.370], abs=1e-3)


@pytest.mark.xdist_group("minimal-repair")
def test_minimal_and_full_repair_coincide_for_an_exponential_life():
    given = {"example": "thesis", "laws": {"life": "exponential(mean=9)"}, "values": {"tau": 7}}
    block, minimal = (
        sm.evaluate(name, ["profit", "p_idle", "lost"], **given) for name in ("block-maintenance", "minimal-repair")
    )
    assert minimal.values == approx(block.values, rel=1e-9)


@pytest.mark.parametrize(
    "law, t, expected, within",
    [
        ("gamma(shape=3, rate=12)", 20, 79.6666666667, 1e-9),
        ("gamma(shape=0.5, rate=1)", 20, 40.5, 1e-9),
        ("weibull(shape=3, scale=10)", 20, 1.8010752569, 1e-9),
        ("weibull(shape=0.5, scale=1)", 20, 11.8468132540, 1e-9),
        (
            "weibull(shape=2.101349, mean=1)",
            0.4,
            0.1087,
            1e-4,
        ),  # Tijms, A First Course in Stochastic Models, Table 8.1.1
        ("weibull(shape=2.101349, mean=1)", 1, 0.6091, 1e-4),
        ("weibull(shape=2.101349, mean=1)", 2, 1.627, 1e-3),
        ("erlang(k=1000000, mean=1)", 2.5, 2, 1e-9),
        ("erlang(k=2000, mean=1)", 1e4, 1e4 - 0.49975, 1e-8),
        ("uniform(low=0, high=1)", 1, math.e - 1, 1e-9),
    ],
)
def test_renewal_functions(law, t, expected, within):
    result = sm.evaluate("renewal", "renewal_function", laws={"life": law}, values={"t": t})
    assert result["renewal_function"] == approx(expected, abs=within)
