"""Quantities as functions of the period, with error estimates.

Everything is computed twice, on grids that share no node. The estimate is a multiple of the difference,
which is about the error of the coarser result, plus the effect of rounding.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

import numpy as np
import sympy as sp

from semimarkov.errors import InputError, Undecided
from semimarkov.formulas import linear
from semimarkov.formulas.simplify import Laws, simplified
from semimarkov.laws import concrete
from semimarkov.laws import functions as fn
from semimarkov.model.inputs import Inputs
from semimarkov.model.model import Model
from semimarkov.numeric.expressions import Evaluator
from semimarkov.numeric.laws import numeric
from semimarkov.numeric.table import Array, Grid
from semimarkov.progress import announce
from semimarkov.proof.search import divided_laws
from semimarkov.stationary.balance import map_blocks
from semimarkov.stationary.totals import formula, period, skeleton

GRIDS = (Grid(11, 8, 3e-8, 1.5), Grid(16, 12, 2e-11, 1.3), Grid(20, 16, 1e-13, 1.1), Grid(25, 20, 8e-15, 0.9))
#: The relative error allowed for rounding, in each term of a total.
ROUNDING = 2e-13
Values = dict[str, Array]
Lines = dict[sp.Symbol, tuple[float, float, float]]


def laws_in(model: Model, *expressions: sp.Expr) -> list[str]:
    """The roles that formulas need, those inside composite laws included."""
    direct = {node.law.name for e in expressions for node in fn.find(e, fn.LawFunction)}
    inner = [role for name in direct & model.composite.keys() for role in laws_in(model, model.composite[name].expr)]
    known = [*model.laws, *sorted(direct - model.laws.keys())]
    return [role for role in known if role in {*direct, *inner} and role not in model.composite]


_shared: ContextVar[dict[object, Evaluator] | None] = ContextVar("shared", default=None)


@contextmanager
def shared_tables() -> Iterator[None]:
    """Reuse tables between computations on equal laws. The last bits of a result then depend on their order."""
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def evaluator(
    model: Model, inputs: Inputs, expressions: Sequence[sp.Expr], grid: Grid, times: Sequence[float] = ()
) -> Evaluator:
    """An evaluator that knows the laws and functions that the expressions need."""
    laws = {role: inputs.laws[role] for role in laws_in(model, *expressions) if role in inputs.laws}
    functions = {name: value for name, value in inputs.values.items() if name in model.functions}
    composite = {name: inputs.put(pdf) for name, pdf in model.composite.items()}
    shared = _shared.get()
    if shared is None:
        return Evaluator(laws, grid, functions, composite, times)
    made = Evaluator(laws, grid, functions, composite, times)
    return shared.setdefault((made.grid, *(tuple(table.items()) for table in (laws, functions, composite))), made)


class Curves:
    """Named quantities of a model for given laws and values, the period apart."""

    def __init__(
        self, model: Model, inputs: Inputs, names: Sequence[str], shortest: float = np.inf, memoryless: bool = False
    ) -> None:
        """With `memoryless`, all exponential laws are put in symbolically, which can avoid cancellation."""
        self.model, self.tau = model, period(model) or sp.Dummy("tau", positive=True)
        self.names = list(names)
        self.inputs, self._shortest = inputs.without(self.tau.name), shortest
        for name, value in self.inputs.values.items():
            if value == sp.oo:
                raise InputError(f"{name} must be finite; only {self.tau.name} can be inf.")
        self._fixed: Laws = tuple((r, law) for r, law in inputs.laws.items() if isinstance(law, concrete.Deterministic))
        self._special = self._fixed + tuple(
            (r, law) for r, law in inputs.laws.items() if memoryless and isinstance(law, concrete.Exponential)
        )
        first, self._memoryless = next(iter(model.laws), ""), memoryless
        if not memoryless and len(model.laws) > 1 and isinstance(law := inputs.laws.get(first), concrete.Exponential):
            # The first law is as a rule a stream. If it is Poisson, the integrals lose a level of nesting.
            # With a symbol for its rate, one derivation serves a whole sweep.
            rate = sp.Symbol(f"{first}.rate", positive=True)
            self._special += ((first, concrete.Exponential(rate)),)
            self.inputs = Inputs(self.inputs.laws, {**self.inputs.values, rate.name: law.rate})
        #: Totals and other blocks that the quantities are elementary functions of, each with a symbol.
        self._blocks: dict[sp.Expr, sp.Symbol] = {}
        try:
            self._skeletons = {
                name: map_blocks(skeleton(model, name, self._special, True), self._slot) for name in names
            }
            self._formulas = {block: self._formula(block) for block in self._blocks}
        except Undecided as error:
            if not self._fixed:
                raise
            Curves(model, Inputs({}, inputs.values), names)  # raises if the fault is not with the fixed times
            atoms = " and ".join(f"{role} ~ {law}" for role, law in self._fixed)
            raise InputError(
                f"the theorems need densities, and do not carry over to {atoms}: {error}. "
                "Use simulate, or a narrow gamma law."
            ) from None
        self._evaluators: dict[int, Evaluator] = {}
        self._limits: dict[int, tuple[dict[sp.Symbol, Array], dict[sp.Symbol, Array]]] = {}

    def _slot(self, block: sp.Expr) -> sp.Expr:
        quantity = self.model.quantities.get(block.name) if block.is_Symbol else None
        if block.is_Number or (block.is_Symbol and block != self.tau and not quantity):
            return self.inputs.put(block)
        return self._blocks.setdefault(block, sp.Dummy())

    def _formula(self, block: sp.Expr, infinite: bool = False) -> sp.Expr:
        simple = isinstance(block, fn.LawFunction) and not infinite
        general = block if simple else formula(self.model, block, self._special, True, infinite)
        if not self._memoryless and self._special != self._fixed and general.has(sp.exp):
            # Differences such as 1 - exp(-rate tau) lose every digit at short periods; the general formula has none.
            general = formula(self.model, block, self._fixed, True, infinite)
        return linear.with_ratios_inside(self.inputs.put(general))

    def missing(self, name: str) -> list[str]:
        """The laws and parameters that a quantity needs and has not been given, the period apart."""
        used = self._skeletons[name].free_symbols
        parts = [self._skeletons[name], *(self._formulas[b] for b, slot in self._blocks.items() if slot in used)]
        symbols = {s.name for e in parts for s in e.free_symbols if not s.is_Dummy and s != self.tau}
        functions = {node.args[0].name for e in parts for node in fn.find(e, fn.Probability)}
        roles = [role for role in laws_in(self.model, *parts) if role not in self.inputs.laws]
        return roles + sorted(symbols | (functions - self.inputs.values.keys()))

    @property
    def varies(self) -> bool:
        """Whether anything depends on the period."""
        return any(self.tau in e.free_symbols for e in self._formulas.values())

    def evaluator(self, level: int) -> Evaluator:
        if level not in self._evaluators:
            formulas = [*self._formulas.values(), *(self.model[role].mean for role, _ in self._special)]
            self._evaluators[level] = evaluator(self.model, self.inputs, formulas, GRIDS[level], [self._shortest])
        return self._evaluators[level]

    @cached_property
    def _aging(self) -> list[str]:
        """The laws whose failure rate is followed to any age."""
        return sorted(divided_laws(sp.Tuple(*self._formulas.values())))

    def span(self) -> tuple[float, float, float]:
        """The smallest time scale, the time by which all laws have died out, and the largest usable period."""
        laws = [numeric(self.inputs.laws[role]) for role in laws_in(self.model, *self._formulas.values())]
        longest = max([law.cutoff for law in laws] + [1e-300]) if laws else 1.0
        limit = np.inf
        for law in (numeric(self.inputs.laws[role]) for role in self._aging):
            ages = law.cutoff * np.geomspace(0.5, 1e12, 200)
            with np.errstate(all="ignore"):
                limit = min(limit, ages[max(int(np.argmin(np.append(law.log_sf(ages) > -3e3, False))) - 1, 0)])
        return self.evaluator(1).grid.scale, longest, float(limit)

    def _totals(
        self, formulas: dict[sp.Expr, sp.Expr], periods: Array, ev: Evaluator
    ) -> tuple[dict[sp.Symbol, Array], dict[sp.Symbol, Array]]:
        """Each block's value, and the size of the terms that were added up to get it."""
        values, sizes, terms = {}, {}, {}
        for block, e in formulas.items():
            for term in sp.Add.make_args(e):
                for factor in sp.Mul.make_args(term) if not linear.ratios_of_tails(term) else [term]:
                    if factor not in terms:
                        terms[factor] = ev.curve(factor, self.tau, periods)
            with np.errstate(all="ignore"):
                parts = [
                    terms[t] if t in terms else np.prod([terms[f] for f in t.args], axis=0) for t in sp.Add.make_args(e)
                ]
                values[self._blocks[block]] = np.sum(parts, axis=0)
            if np.isnan(values[self._blocks[block]]).any():
                raise InputError(
                    f"{block} cannot be computed this far out for these laws. Give a shorter {self.tau}, or inf."
                )
            cut = (
                1e-6 * ev.grid.scale * any(sp.oo in limit for node in fn.find(e, sp.Integral) for limit in node.limits)
            )
            sizes[self._blocks[block]] = np.sum(np.abs(parts), axis=0) + min(cut, 1e-6)
        return values, sizes

    def _combined(self, totals: dict[sp.Symbol, Array], level: int) -> Values:
        ev, env = self.evaluator(level), totals or {self.tau: np.ones(1)}
        return {name: ev.array(e, env) for name, e in self._skeletons.items()}

    def _spread(self, totals: dict[sp.Symbol, Array], errors: dict[sp.Symbol, Array], level: int) -> Values:
        """How far the quantities move when the blocks move by their errors, with random signs."""
        rng, base, count = np.random.default_rng(0), self._combined(totals, level), 24
        moved = {s: (totals[s] + rng.choice([-1, 1], (count, 1)) * errors[s]).ravel() for s in totals}
        shifted = self._combined(moved, level)
        with np.errstate(invalid="ignore"):
            return {name: np.abs(shifted[name].reshape(-1, len(base[name])) - base[name]).max(axis=0) for name in base}

    def values(self, periods: Array, level: int = 1) -> Values:
        """The quantities at finite periods, with no error estimate."""
        return self._combined(self._totals(self._formulas, periods, self.evaluator(level))[0], level)

    def _once(self, periods: Array, level: int) -> tuple[Values, Values]:
        finite = np.isfinite(periods)
        values, errors = ({name: np.zeros(len(periods)) for name in self._skeletons} for _ in range(2))
        if finite.any():
            totals, sizes = self._totals(self._formulas, periods[finite], self.evaluator(level))
            spread = self._spread(totals, {s: ROUNDING * size for s, size in sizes.items()}, level)
            for name, value in self._combined(totals, level).items():
                values[name][finite], errors[name][finite] = value, spread[name]
        if not finite.all():
            for name, limit in self.at_infinity(level).items():
                values[name][~finite], errors[name][~finite] = limit
        return values, errors

    def estimate(self, periods: Sequence[float] | Array, digits: int = 10) -> tuple[Values, Values]:
        """The quantities at periods that may be infinite, and bounds on their errors."""
        points = np.array(periods, dtype=float)
        self._refuse_ties(points)
        level = 0 if digits <= 6 else 1
        coarse = self._once(points, level)[0]
        while True:
            level += 1
            announce("estimating the error")
            fine, rounding = self._once(points, level)
            with np.errstate(invalid="ignore"):
                gaps = {q: np.where(fine[q] == coarse[q], 0, 4 * np.abs(fine[q] - coarse[q])) for q in fine}
                floor = GRIDS[level].tolerance * (level < 2) + 4e-16
                errors = {
                    q: np.where(np.isinf(fine[q]), 0, gaps[q] + rounding[q] + floor * np.abs(fine[q])) for q in fine
                }
                short = any(
                    (gaps[q] > np.maximum(10.0**-digits * np.abs(fine[q]) / 2, rounding[q])).any() for q in fine
                )
            if not short or level == len(GRIDS) - 1:
                return fine, errors
            coarse = fine

    def _refuse_ties(self, periods: Array) -> None:
        steps = [step.args[0] for e in self._formulas.values() for step in fn.find(e, fn.Step)] if self._fixed else []
        for jump in (gap for gap in steps if gap.free_symbols == {self.tau}):
            if float(sp.solve(jump, self.tau)[0]) in periods:
                raise InputError(
                    f"{self.tau} ties with the fixed time of {' or '.join(dict(self._fixed))}, and the model does not "
                    f"say which comes first. Move {self.tau} a little up or down."
                )

    def at_infinity(self, level: int) -> dict[str, tuple[float, float]]:
        """Each quantity's limit and its uncertainty. Totals that are infinite enter by their rates of growth."""
        if level not in self._limits:
            self._limits[level] = self._limit_totals(level)
        totals, errors = self._limits[level]
        values, spread = self._combined(totals, level), self._spread(totals, errors, level)
        limits, nearer = {}, min(1.0, 10 * 1e-4 ** self.evaluator(level).grid.exponent)
        for name, pair in values.items():
            # The two entries are far out and much farther out.
            near, far = pair[0], pair[-1]
            if abs(far) > 3 * abs(near) or abs(far) < abs(near) / 3:
                limits[name] = (np.copysign(np.inf, far) if abs(far) > abs(near) else 0.0, 0.0)
            else:
                limits[name] = (far, spread[name][-1] + (abs(far - near) * nearer if far != near else 0))
        return limits

    def _limit_totals(self, level: int) -> tuple[dict[sp.Symbol, Array], dict[sp.Symbol, Array]]:
        announce(f"taking the limit in {self.tau}")
        exact, growing = {}, {}
        for block, e in self._formulas.items():
            try:
                exact[block] = self._formula(block, infinite=True) if self.tau in e.free_symbols else e
            except Undecided:
                growing[block] = e
        ev = self.evaluator(level)
        totals, sizes = self._totals(exact, np.ones(2), ev)
        errors = {s: ROUNDING * size for s, size in sizes.items()}
        if not growing:
            return totals, errors
        _, longest, limit = self.span()
        start = min(longest, limit / 8)
        if self._aging and self._never_renews(start, limit):
            stages = self._without_aging(growing, level)
        else:
            stages = [self._lines(growing, ev, start, limit)] * 2
        for slot in stages[0]:
            slopes, offsets, doubts = np.array([stage[slot] for stage in stages]).T
            horizons = longest * np.array([1e90, 1e110])
            totals[slot] = offsets + slopes * horizons
            errors[slot] = doubts * np.where(slopes != 0, horizons, 1)
        return totals, errors

    def _never_renews(self, start: float, limit: float) -> bool:
        """Whether the number of transitions in a cycle grows without bound."""
        if "visits" not in self.model.quantities:
            return True
        visits = self._formula(self.model["visits"])
        if any(role not in self.inputs.laws for role in laws_in(self.model, visits)):
            return True
        periods = np.minimum(start * np.array([1, 2, 4]), limit)
        a, b, c = evaluator(self.model, self.inputs, [visits], GRIDS[0]).array(visits, {self.tau: periods})
        return bool(c - b > max((b - a) / 2, 1e-6 * c))

    def _without_aging(self, growing: dict[sp.Expr, sp.Expr], level: int) -> list[Lines]:
        """In the long run, a life that is never renewed acts like an exponential one with its final failure rate.

        A final rate of 0 or infinity is approached in two stages.
        """
        rates, scale = {}, self.span()[0]
        for role in self._aging:
            rates[role] = numeric(self.inputs.laws[role]).final_hazard
            if rates[role] is None:
                raise InputError(
                    f"the final failure rate of {role} ~ {self.inputs.laws[role]} is not known. "
                    f"Give a finite {self.tau}."
                )
        # A ratio of two steep exponentials is safe only once it has been cancelled symbolically.
        steep = {role: sp.Symbol(f"_rate_{role}", positive=True) for role, rate in rates.items() if rate == np.inf}
        special = tuple((role, concrete.Exponential(rate)) for role, rate in steep.items())
        formulas = {
            b: simplified(e, tuple(self.model.laws), special, (), True) if steep else e for b, e in growing.items()
        }
        stages = []
        for extreme in (1e10, 1e14) if {0, np.inf} & set(rates.values()) else (1e14,):
            final = {
                role: sp.Rational(np.clip(rate or 0, 1 / extreme / scale, extreme / scale))
                for role, rate in rates.items()
            }
            laws = {**self.inputs.laws, **{role: concrete.Exponential(rate) for role, rate in final.items()}}
            ev = evaluator(self.model, Inputs(laws, self.inputs.values), list(self._formulas.values()), GRIDS[level])
            roles = [role for role in laws_in(self.model, *growing.values()) if rates.get(role) != 0]
            start = max((numeric(laws[role]).cutoff for role in roles), default=scale)
            given = {
                block: e.xreplace({symbol: final[role] for role, symbol in steep.items()})
                for block, e in formulas.items()
            }
            stages.append(self._lines(given, ev, start, np.inf))
        return [stages[0], stages[-1]]

    def _lines(self, formulas: dict[sp.Expr, sp.Expr], ev: Evaluator, start: float, limit: float) -> Lines:
        """The asymptote of each block as (slope, value if the slope is 0, uncertainty of whichever it is)."""
        for doubling in range(0, 24, 2):
            periods = start * 2.0**doubling * np.array([1, 2, 4])
            totals, sizes = self._totals(formulas, periods, ev)
            lines, settled = {}, True
            for slot, (a, b, c) in totals.items():
                noise = max(ev.grid.tolerance * 10, ROUNDING) * sizes[slot][2]
                flat, bend = abs(c - b), abs((c - b) - 2 * (b - a))
                if flat <= noise or flat < abs(b - a) / 2:
                    lines[slot] = (0.0, c if abs(c) > noise else 0.0, flat + ROUNDING * sizes[slot][2])
                else:
                    lines[slot] = ((c - b) / periods[1], 0.0, (bend + ROUNDING * sizes[slot][2]) / periods[1])
                settled &= min(flat, bend) <= noise
            if settled or periods[2] * 4 > limit:
                break
        return lines


def estimate(
    model: Model, inputs: Inputs, curves: Curves, periods: Sequence[float], digits: int
) -> tuple[Values, Values]:
    """`curves.estimate`; where cancellation costs digits, the formulas for exponential laws get a try as well."""
    values, errors = curves.estimate(periods, digits)
    short = [name for name in values if (errors[name] > 10.0**-digits * np.abs(values[name])).any()]
    if short and any(isinstance(law, concrete.Exponential) for law in inputs.laws.values()):
        try:
            others, bounds = Curves(model, inputs, short, min(periods), memoryless=True).estimate(periods, digits)
        except (InputError, Undecided):
            return values, errors
        for name in short:
            better = (bounds[name] < errors[name]) & (
                np.abs(others[name] - values[name]) <= errors[name] + bounds[name]
            )
            values[name], errors[name] = (
                np.where(better, others[name], values[name]),
                np.where(better, bounds[name], errors[name]),
            )
    return values, errors
