"""Quantities as functions of the period, with error estimates.

Everything is computed twice, on grids that share no node. The estimate is a multiple of the difference,
which is about the error of the coarser result, plus the effect of rounding.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np
import sympy as sp

from semimarkov.errors import InputError, Undecided
from semimarkov.laws import concrete
from semimarkov.laws import functions as fn
from semimarkov.model.inputs import Inputs
from semimarkov.model.model import Model
from semimarkov.numeric.limits import totals_at_infinity
from semimarkov.numeric.table import Array
from semimarkov.numeric.totals import GRIDS, ROUNDING, Totals
from semimarkov.progress import announce

Values = dict[str, Array]


class Curves(Totals):
    """Named quantities of a model for given laws and values, the period apart."""

    @cached_property
    def _limits(self) -> Callable[[int], tuple[dict[sp.Symbol, Array], dict[sp.Symbol, Array]]]:
        return cache(partial(totals_at_infinity, self))

    def _combined(self, totals: dict[sp.Symbol, Array], level: int) -> Values:
        ev, env = self.evaluator(level), totals or {self.tau: np.ones(1)}
        return {name: ev.array(e, env) for name, e in self.skeletons.items()}

    def _spread(self, totals: dict[sp.Symbol, Array], errors: dict[sp.Symbol, Array], level: int) -> Values:
        """How far the quantities move when the blocks move by their errors, with random signs."""
        rng, base, count = np.random.default_rng(0), self._combined(totals, level), 24
        moved = {s: (totals[s] + rng.choice([-1, 1], (count, 1)) * errors[s]).ravel() for s in totals}
        shifted = self._combined(moved, level)
        with np.errstate(invalid="ignore"):
            return {name: np.abs(shifted[name].reshape(-1, len(base[name])) - base[name]).max(axis=0) for name in base}

    def values(self, periods: Array, level: int = 1) -> Values:
        """The quantities at finite periods, with no error estimate."""
        return self._combined(self.computed(self.formulas, periods, self.evaluator(level))[0], level)

    def _once(self, periods: Array, level: int) -> tuple[Values, Values]:
        finite = np.isfinite(periods)
        values, errors = ({name: np.zeros(len(periods)) for name in self.skeletons} for _ in range(2))
        if finite.any():
            totals, sizes = self.computed(self.formulas, periods[finite], self.evaluator(level))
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
        steps = [step.args[0] for e in self.formulas.values() for step in fn.find(e, fn.Step)] if self._fixed else []
        for jump in (gap for gap in steps if gap.free_symbols == {self.tau}):
            if float(sp.solve(jump, self.tau)[0]) in periods:
                raise InputError(
                    f"{self.tau} ties with the fixed time of {' or '.join(dict(self._fixed))}, and the model does not "
                    f"say which comes first. Move {self.tau} a little up or down."
                )

    def at_infinity(self, level: int) -> dict[str, tuple[float, float]]:
        """Each quantity's limit and its uncertainty. Totals that are infinite enter by their rates of growth."""
        totals, errors = self._limits(level)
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
