"""Imperfect repair: a failure is repaired minimally with probability p, and fully otherwise.

A minimal repair leaves the age as it was. At age tau the unit is renewed by maintenance.
"""

from semimarkov import Model, variables

model = Model("imperfect-repair", "Imperfect repair with maintenance by age", description=__doc__)
life = model.law("life", "time to failure of a new unit", (r"\gamma", "f", "F"))
patch = model.law("patch", "minimal repair time")
repair = model.law("repair", "full repair time")
maintenance = model.law("maintenance", "maintenance time")
tau = model.parameter("tau", "age at which maintenance starts")
p = model.probability("p", "probability that a repair is minimal")
(x,) = variables("x")

new = model.state("new", group="up")
used = model.state("used", x, where=x < tau, group="up", description="x is the age")
patched = model.state("patched", x, where=x < tau, group="repair")
overhauled = model.state("overhauled", group="repair")
maintained = model.state("maintained", group="maintenance")

for state, age in [(new, 0), (used, x)]:
    failure = life.draw(age=age)
    state.race({failure: {patched(age + failure): p, overhauled: 1 - p}, tau - age: maintained})
patched.to(used(x), after=patch.draw())
overhauled.to(new, after=repair.draw())
maintained.to(new, after=maintenance.draw())

model.quantity("availability", model["p_up"], "long-run fraction of time at work", "K")
model.example(
    "demo",
    laws={"life": "weibull(shape=3, scale=10)", "patch": "exponential(mean=1)", "repair": "exponential(mean=3)"}
    | {"maintenance": "exponential(mean=0.5)"},
    values={"tau": 5, "p": 0.4},
)
