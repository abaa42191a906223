"""Closed forms: against plain SymPy, and as the order grows."""

import multiprocessing
from collections.abc import Iterator
from functools import partial
from typing import Any

import sympy as sp
from common import table, timed

import semimarkov as sm

PATIENCE = 60


def plain_sympy() -> None:
    t, tau, mu, eta = sp.symbols("t tau mu eta", positive=True)
    survival = sp.exp(-eta * t) * sum((eta * t) ** n / sp.factorial(n) for n in range(4))
    rate = mu / 3 * (1 - 2 * sp.exp(-3 * mu * t / 2) * sp.sin(sp.sqrt(3) * mu * t / 2 + sp.pi / 6))
    sp.integrate(survival * rate, (t, 0, tau))


def against_sympy() -> Iterator[list[Any]]:
    model = sm.Model("one integral")
    service, life, tau = model.law("service"), model.law("life"), model.parameter("tau")
    model.quantity("served", sm.integral(lambda t: life.sf(t) * service.renewal_density(t), 0, tau))
    derive, laws = sm.derive, {"service": "erlang(k=3, rate=mu)", "life": "erlang(k=4, rate=eta)"}
    ours, formula = timed(lambda: derive(model, "served", laws=laws)["served"])
    value = formula.xreplace({x: {"mu": 2, "eta": 1, "tau": 3}[x.name] for x in formula.free_symbols}).evalf(15)
    peer = multiprocessing.Process(target=plain_sympy)
    peer.start()
    theirs, _ = timed(lambda: peer.join(PATIENCE))
    bound = "over " * peer.is_alive()
    peer.terminate()
    yield [ours, f"{bound}{theirs:.0f}", f"{bound}{theirs / ours:.0f}", str(value)]


def size(formulas: sm.Formulas) -> int:
    return sum(sp.count_ops(e) for e in [*formulas.formulas.values(), *formulas.parts.values()])


def renewal_densities() -> Iterator[list[Any]]:
    sm.derive("renewal", "renewal_density")
    for k in range(2, 13):
        seconds, result = timed(
            partial(sm.derive, "renewal", "renewal_density", laws={"life": f"erlang(k={k}, rate=mu)"})
        )
        yield [k, seconds, size(result), "no" if result["renewal_density"].has(sp.I) else "yes"]


def whole_models() -> Iterator[list[Any]]:
    sm.derive("age-maintenance")
    for orders in [(1, 1, 1), (2, 2, 2), (3, 3, 3), (4, 3, 4), (4, 4, 4)]:
        roles = zip(["arrival", "service", "life"], orders, ["lambda", "mu", "eta"], strict=True)
        laws = {role: f"erlang(k={k}, rate={rate})" for role, k, rate in roles}
        laws |= {"repair": "exponential(rate=nu_a)", "maintenance": "exponential(rate=nu_p)"}
        seconds, result = timed(partial(sm.derive, "age-maintenance", laws=laws))
        yield [", ".join(map(str, orders)), seconds, size(result)]


if __name__ == "__main__":
    table(
        "Erlang-4 survival times Erlang-3 renewal density, over (0, tau)",
        ["semimarkov, s", "SymPy, s", "ratio", "value at mu = 2, eta = 1, tau = 3"],
        against_sympy(),
    )
    table("Erlang-k renewal density", ["k", "seconds", "operations", "real form"], renewal_densities())
    table(
        "All quantities of age-maintenance, with symbolic rates",
        ["orders of arrival, service, life", "seconds", "operations"],
        whole_models(),
    )
