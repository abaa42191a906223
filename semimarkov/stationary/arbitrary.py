"""Balance equations for an arbitrary density.

Both sides of such an equation are positive linear maps of the density, and products of one-dimensional
densities span a dense set. So it is enough to give each coordinate a general law of its own.
"""

from collections.abc import Sequence
from functools import partial

import sympy as sp

from semimarkov.formulas.fold import Joint
from semimarkov.formulas.simplify import simplified
from semimarkov.laws.general import Law
from semimarkov.model import kernel
from semimarkov.model.model import Model, per_version
from semimarkov.model.states import Rho, State


def stand_ins(state: State) -> tuple[Law, ...]:
    return tuple(Law(f"rho[{state.name}].{x}", "X", r"\rho", "R") for x in state.coordinates)


def product_density(state: State, point: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Mul(*(law.pdf(x) for law, x in zip(stand_ins(state), point, strict=True)))


def with_stand_ins(model: Model, expression: sp.Expr) -> sp.Expr:
    """Each arbitrary density as a mass times a product of general densities, on its state's domain."""
    values = {}
    for node in kernel.arbitrary(expression):
        state, point = model.states[node.args[0].name], node.args[1:]
        mass = sp.Symbol(f"rho[{state.name}]", positive=True)
        values[node] = mass * product_density(state, point) * kernel.inside(state, point)
    return kernel.substitute(expression, values) if values else expression


def in_terms_of_rho(model: Model, source: State, expression: sp.Expr, given: tuple[sp.Expr, ...]) -> sp.Expr:
    """A tidy form of an expression that is linear in the product density of `source`."""
    joint = Joint(stand_ins(source), partial(Rho, source.label))
    tidy = simplified(expression, tuple(model.laws), tuple(model.fixed.items()), given, False, joint)
    return tidy if source.coordinates else tidy * source.rho()


@per_version
def balance_equation(model: Model, state: State) -> sp.Expr:
    """The right side of the state's balance equation, as a paper would print it."""
    total = sp.S.Zero
    for source in model.states.values():
        density = product_density(source, source.coordinates)
        parts = [
            kernel.carried(move, density, state.coordinates) for move in source.transitions if move.target is state
        ]
        total += in_terms_of_rho(model, source, sp.Add(*parts), state.domain) if parts else 0
    return total
