"""Two units in cold standby with one repairer. Lives are exponential, and repairs follow any law."""

from sympy import exp, oo

from semimarkov import Model, exponential, integral, variables

model = Model("cold-standby", "Two units in cold standby", description=__doc__)
rate = model.parameter("lambda", "failure rate of the working unit")
life = model.law("life", "life of the working unit", fixed=exponential(rate=rate))
repair = model.law("repair", "repair time", (r"\sigma", "g", "G"))
(x,) = variables("x")

spare = model.state("spare", group="up", description="both units are sound")
single = model.state("single", group="up", description="a repair starts, and the other unit works")
down = model.state("down", x, group="down", description="both have failed; x is what is left of the repair")

spare.to(single, after=life.draw())
failure, mending = life.draw(), repair.draw()
single.race({mending: spare, failure: down(mending - failure)})
down.to(single, after=x)

model.quantity("availability", model["p_up"], "long-run fraction of time at work", "K")

transform = integral(lambda t: exp(-rate * t) * repair.pdf(t), 0, oo)
model.claim(
    "availability", model["availability"], 1 / (transform + rate * repair.mean), "Birolini, Reliability Engineering"
)

model.example("demo", laws={"repair": "weibull(shape=2, scale=1)"}, values={"lambda": 0.2})
