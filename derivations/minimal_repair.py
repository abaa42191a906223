"""Unreliable GI/G/1/0 queue with minimal repairs, maintained after every tau of operating time.

A repair leaves the failure rate as it was just before the failure; only maintenance renews the server.
Otherwise the system is that of block maintenance.
"""

from derivations import calendar_queue
from derivations.loss_queue import THESIS
from derivations.tables import repairs
from semimarkov import Model

model = Model("minimal-repair", "Loss queue with minimal repairs and block maintenance", f"{THESIS}, 2.2", __doc__)
calendar_queue.build(
    model,
    "2.2",
    life_after=lambda life, s: life.draw(age=s),
    failure_rate=lambda life: life.hazard,
    failures_until=lambda life: life.cumulative_hazard,
    since=lambda life, function: lambda s, w: function(w) / life.sf(s),
)
repairs.record_minimal(model)
