"""Periodic inspection: a failure stays hidden until the next inspection, which takes time and renews the unit."""

from semimarkov import Model, integral, variables

model = Model("inspection", "Periodic inspection of a unit with hidden failures", description=__doc__)
life = model.law("life", "time to failure", (r"\gamma", "f", "F"))
test = model.law("test", "inspection time", (r"\sigma_i", "g_i", "G_i"))
repair = model.law("repair", "repair time, after the inspection", (r"\sigma_a", "g_a", "G_a"))
tau = model.parameter("tau", "time from one inspection to the next")
(x,) = variables("x")

working = model.state("working", group="up")
hidden = model.state("hidden", x, where=x < tau, group="hidden", description="x is the time to the inspection")
sound = model.state("sound", group="inspection", description="a sound unit is inspected")
broken = model.state("broken", group="inspection", description="a failed unit is inspected")
mended = model.state("mended", group="repair")

failure = life.draw()
working.race({failure: hidden(tau - failure), tau: sound})
hidden.to(broken, after=x)
sound.to(working, after=test.draw())
broken.to(mended, after=test.draw())
mended.to(working, after=repair.draw())

model.quantity("availability", model["p_up"], "long-run fraction of time at work", "K")

textbook = integral(life.sf, 0, tau) / (tau + test.mean + repair.mean * life.cdf(tau))
model.claim("availability", model["availability"], textbook, "the textbook formula")

model.example(
    "demo",
    laws={"life": "weibull(shape=2, scale=100)", "test": "exponential(mean=0.5)", "repair": "exponential(mean=4)"},
    values={"tau": 20},
)
