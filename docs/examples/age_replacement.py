"""Age replacement with repair times: a unit is renewed on failure, or at age tau if that comes first."""

from semimarkov import Model, integral

model = Model("age-replacement", "Age replacement with repair times", description=__doc__)
life = model.law("life", "time to failure", (r"\gamma", "f", "F"))
repair = model.law("repair", "replacement time after a failure", (r"\sigma_a", "g_a", "G_a"))
maintenance = model.law("maintenance", "planned replacement time", (r"\sigma_p", "g_p", "G_p"))
tau = model.parameter("tau", "replacement age")

working = model.state("working", group="up")
failed = model.state("failed", group="repair")
planned = model.state("planned", group="maintenance")

working.race({life.draw(): failed, tau: planned})
failed.to(working, after=repair.draw())
planned.to(working, after=maintenance.draw())

model.quantity("availability", model["p_up"], "long-run fraction of time at work", "K")

uptime = integral(life.sf, 0, tau)
textbook = uptime / (uptime + repair.mean * life.cdf(tau) + maintenance.mean * life.sf(tau))
model.claim("availability", model["availability"], textbook, "Barlow and Proschan, Mathematical Theory of Reliability")

model.example(
    "demo",
    laws={
        "life": "weibull(shape=3, scale=10)",
        "repair": "gamma(shape=2, mean=4)",
        "maintenance": "exponential(mean=0.5)",
    },
    values={"tau": 4},
)
