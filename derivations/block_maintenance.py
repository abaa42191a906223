"""Unreliable GI/G/1/0 queue with full repairs, maintained after every tau of operating time.

A repair renews the server, but does not restart the clock of maintenance. Requests that find the server
busy or down are lost, and so is the one in service at a failure or at the start of maintenance.
"""

from derivations import calendar_queue
from derivations.loss_queue import THESIS
from derivations.tables import repairs
from semimarkov import Model

model = Model("block-maintenance", "Loss queue with full repairs and block maintenance", f"{THESIS}, 2.1", __doc__)
calendar_queue.build(
    model,
    "2.1",
    life_after=lambda life, s: life.draw(),
    failure_rate=lambda life: life.renewal_density,
    failures_until=lambda life: life.renewal,
    since=lambda life, function: lambda s, w: function(w - s),
)
repairs.record_full(model)
