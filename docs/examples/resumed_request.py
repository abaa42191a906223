"""A loss queue in which an interrupted request resumes after the repair.

The server fails only while it serves. It is maintained after each request, which renews it.
"""

from semimarkov import Model, variables

model = Model("resumed-request", "An interrupted request resumes after repair", description=__doc__)
arrival = model.law("arrival", "wait for the next request", (r"\beta", "g", "G"))
service = model.law("service", "service time", (r"\alpha", "f", "F"))
life = model.law("life", "service time to failure", (r"\gamma", r"\varphi", r"\Phi"))
repair = model.law("repair", "repair time")
(x,) = variables("x")

idle = model.state("idle", group="idle")
started = model.state("started", group="busy")
broken = model.state("broken", x, group="repair", description="x is the service time that is left")
resumed = model.state("resumed", x, group="busy")
served = model.count("served", "mean number of served requests per cycle")

idle.to(started, after=arrival.draw())
for state, left in [(started, service.draw()), (resumed, x)]:
    failure = life.draw()
    state.race({left: idle(served=1), failure: broken(left - failure)})
broken.to(resumed(x), after=repair.draw())

model.quantity("throughput", served / model["cycle"], "served requests per unit time")
model.example(
    "demo",
    laws={"arrival": "exponential(rate=1)", "service": "erlang(k=2, mean=1)", "life": "weibull(shape=2, scale=2)"}
    | {"repair": "exponential(mean=0.5)"},
)
