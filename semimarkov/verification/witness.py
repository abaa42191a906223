"""Look for concrete laws and a point at which the two sides of a claim differ."""

import random
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from semimarkov.closed_form import phases
from semimarkov.closed_form.convert import Converter, spelt_out
from semimarkov.errors import InputError, Undecided
from semimarkov.formulas import linear
from semimarkov.formulas.simplify import blockwise
from semimarkov.laws import concrete, families
from semimarkov.laws import functions as fn
from semimarkov.model.inputs import Inputs
from semimarkov.model.model import Model
from semimarkov.numeric.curves import GRIDS, evaluator, laws_in
from semimarkov.numeric.table import Grid
from semimarkov.stationary.balance import Statement

TRIALS = 16
#: No new trial starts after this many seconds.
PATIENCE = 20
_ROUGH = Grid(9, 6, 1e-6, 1.6)


@dataclass(frozen=True)
class Witness:
    """Inputs, and the two sides there, each to within `error`."""

    inputs: Inputs
    left: float
    right: float
    error: float

    @property
    def differs(self) -> bool:
        return abs(self.left - self.right) > 100 * self.error


def _law(rng: random.Random, trial: int) -> concrete.Distribution:
    """Never exponential, since many false identities hold for exponential laws."""
    mean = sp.Rational(rng.randint(3, 9), 5)
    if trial % 3 == 2 and rng.random() < 0.5:
        return families.hyperexponential(
            probabilities=[sp.Rational(2, 3), sp.Rational(1, 3)], means=[mean / 2, 2 * mean]
        )
    return (
        families.erlang(k=rng.choice([2, 3]) if trial else 2, mean=mean)
        if trial % 2 == 0
        else families.weibull(shape=2, scale=mean)
    )


def _trials(task: Statement, sides: sp.Tuple, roles: list[str], values: Mapping[str, sp.Expr]) -> Iterator[Inputs]:
    rng, given = random.Random(2020), dict(task.laws)
    used = {role: law for role, law in given.items() if role in roles or law.free_symbols & sides.free_symbols}
    symbols = sorted(
        sp.Tuple(sides, *task.given).free_symbols.union(*(law.free_symbols for law in used.values())), key=str
    )
    functions = sorted({node.args[0].name for node in fn.find(sides, fn.Probability)})
    for trial in range(TRIALS):
        for _ in range(500):
            # Later trials spread over more scales; distinct values keep clear of ties.
            spread = 10 ** (trial // 4 * 0.5)
            point = {
                x: sp.Rational(rng.randint(5, 95), 100) if isinstance(x, fn.Chance)
                else sp.Rational(f"{rng.uniform(0.2, 2.4) * spread ** rng.uniform(-1, 1):.2g}")
                for x in symbols
            }  # fmt: skip
            if len(set(point.values())) == len(point) and all(bound.xreplace(point) > 0 for bound in task.given):
                break
        else:
            continue
        laws = {role: _law(rng, trial) for role in roles} | {role: law.subs(point) for role, law in used.items()}
        chances = {
            name: values.get(name, sp.Lambda(fn.AGE, 4 * sp.exp(-fn.AGE / rng.randint(2, 5)) / 5)) for name in functions
        }
        yield Inputs(laws, {x.name: value for x, value in point.items()} | chances)
        if not symbols and set(roles) <= given.keys() and set(functions) <= values.keys():
            return


def _evaluated(model: Model, inputs: Inputs, sides: sp.Tuple, grid: Grid) -> tuple[float, float, float]:
    """Both sides, and the size of the terms that they are sums of."""
    ev = evaluator(model, inputs, list(sides), grid)
    terms = [[float(ev.array(term, {})[0]) for term in sp.Add.make_args(side)] for side in sides]
    return sum(terms[0]), sum(terms[1]), float(np.abs(terms[0] + terms[1]).sum())


def _integrated(sides: sp.Tuple, inputs: Inputs) -> sp.Tuple:
    """Nested integrals of phase-type laws as numbers, by exact algebra; quadrature would take far longer."""
    if not all(0 < phases.order(law) <= 4 for law in inputs.laws.values()) or fn.find(sides, fn.Probability):
        return sides
    converter, numbers = Converter(inputs.laws, {}, sides.free_symbols), {}
    for node in fn.find(sides, sp.Integral):
        if node.free_symbols <= sides.free_symbols and not node.has(sp.Min, sp.Max, fn.Step, fn.Hazard):
            closed = inputs.put(spelt_out(converter.closed(node)))
            if not closed.has(sp.Integral, fn.Node) and closed.is_number:
                numbers[node] = sp.re(closed.evalf(20))
    return sides.xreplace(numbers)


def witnesses(model: Model, task: Statement, values: Mapping[str, sp.Expr]) -> Iterator[Witness]:
    """Trials of the claim that could be evaluated. A difference is confirmed on two finer grids."""
    special = dict(task.setting.laws)
    narrow = len(task.setting.variables) <= 1
    try:
        sides = sp.Tuple(
            *(blockwise(side, task.ranking, special, task.given, narrow) for side in (task.left, task.right))
        )
    except Undecided:
        return
    roles = laws_in(model, sides)
    # The algebra needs arguments that are not negative, as they are in an integral that was simplified.
    integrals = fn.find(sides, sp.Integral)
    exact = set(integrals).isdisjoint(fn.find(sp.Tuple(task.left, task.right), sp.Integral))
    exact &= any(node.function.has(sp.Integral, fn.Residual) or node.limits[1:] for node in integrals)
    started = time.monotonic()
    for inputs in _trials(task, sides, roles, values):
        try:
            partly = _integrated(sides, inputs) if exact else sides
            point = sp.Tuple(*(linear.with_ratios_inside(inputs.put(side)) for side in partly))
            left, right, size = _evaluated(model, inputs, point, _ROUGH)
            error = 1e-6 * size
            if abs(left - right) > 1e-7 * size:
                coarse, (left, right, size) = (_evaluated(model, inputs, point, grid) for grid in (GRIDS[0], GRIDS[1]))
                error = abs(coarse[0] - left) + abs(coarse[1] - right) + 1e-9 * size + 1e-15
        except (InputError, Undecided, TypeError, OverflowError):
            left = right = error = np.nan
        if np.isfinite([left, right, error]).all():
            yield Witness(inputs, left, right, error)
        if time.monotonic() - started > PATIENCE:
            return
