"""Simulation on one core: against SimPy, and over more cycles."""

import random
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

from common import table, timed

import semimarkov as sm

LAWS = {"arrival": "erlang(k=2, rate=2)", "service": "erlang(k=3, rate=4)"}
simulate = partial(sm.simulate, "age-maintenance", ["arrivals", "p_loss"], example="paper", laws=LAWS)


def with_simpy(requests: int) -> float:
    """The loss probability of the same queue, even spared its failures and maintenance."""
    import simpy

    env, rng, state = simpy.Environment(), random.Random(1), {"busy": False, "lost": 0}

    def service() -> Iterator[Any]:
        yield env.timeout(rng.gammavariate(3, 1 / 4))
        state["busy"] = False

    def source() -> Iterator[Any]:
        for _ in range(requests):
            yield env.timeout(rng.gammavariate(2, 1 / 2))
            if state["busy"]:
                state["lost"] += 1
            else:
                state["busy"] = True
                env.process(service())

    env.run(env.process(source()))
    return state["lost"] / requests


def against_simpy() -> Iterator[list[Any]]:
    simulate(cycles=100)
    seconds, run = timed(partial(simulate, cycles=500_000), 3)
    ours, theirs = run["arrivals"] * run.cycles / seconds, 200_000 / timed(partial(with_simpy, 200_000), 3)[0]
    yield [f"{ours:,.0f}", f"{theirs:,.0f}", ours / theirs]


def cycles() -> Iterator[list[Any]]:
    for count in (200_000, 2_000_000):
        seconds, _ = timed(partial(simulate, cycles=count))
        tracemalloc.start()
        simulate(cycles=count)
        yield [f"{count:,}", seconds, tracemalloc.get_traced_memory()[1] / 2**20]
        tracemalloc.stop()


if __name__ == "__main__":
    table("Requests served or lost in a second", ["semimarkov", "SimPy", "ratio"], against_simpy())
    table("The number of cycles", ["cycles", "seconds", "peak MiB"], cycles())
