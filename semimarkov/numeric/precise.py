"""More digits than a float has: the closed form, and mpmath's quadrature for the integrals that are left."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import mpmath
import sympy as sp

from semimarkov.closed_form.derivation import derive
from semimarkov.errors import InputError
from semimarkov.formulas.linear import symbols
from semimarkov.laws import concrete
from semimarkov.laws import functions as fn
from semimarkov.laws.integrals import peel
from semimarkov.model.inputs import Inputs
from semimarkov.model.model import Model
from semimarkov.numeric.laws import numeric
from semimarkov.progress import announce, checkpoint

MAX_DIGITS = 200
_LIMIT = "Ask for at most 12 digits, or use exponential, Erlang, hyperexponential or Coxian laws for what renews."


def _number(x: sp.Expr) -> Any:
    return (
        mpmath.mpf(x.p) / x.q
        if x.is_Rational
        else mpmath.mpmathify(x.evalf(mpmath.mp.dps + 5)._to_mpmath(mpmath.mp.prec))
    )


@lru_cache(maxsize=16)
def _weibull_series(shape: sp.Expr, terms: int, digits: int) -> list[Any]:
    """The coefficients of H in powers of (t/scale)**shape (Smith and Leadbetter)."""
    with mpmath.workdps(digits):
        k = _number(shape)
        gammas = [mpmath.gamma(n * k + 1) / mpmath.factorial(n) for n in range(terms + 1)]
        a = [mpmath.mpf(0)]
        for n in range(1, terms + 1):
            checkpoint()
            a.append(gammas[n] - mpmath.fdot(gammas[1:n], a[n - 1 : 0 : -1]))
        return [(-1) ** (n - 1) * a[n] / mpmath.gamma(n * k + 1) for n in range(terms + 1)]


def _renewal(law: concrete.Distribution, t: Any, density: bool) -> Any:
    """H or h by a series that converges for every t."""
    digits = mpmath.mp.dps
    if isinstance(law, concrete.Gamma):
        a, x, total = _number(law.shape), _number(law.rate) * t, mpmath.mpf(0)
        for n in range(1, 100_000):
            term = (
                mpmath.exp(n * a * mpmath.log(x) - x - mpmath.loggamma(n * a)) / t
                if density
                else mpmath.gammainc(n * a, 0, x, regularized=True)
            )
            total += term
            if n * a > x and term < mpmath.eps * total:
                return total
    elif (
        isinstance(law, concrete.Weibull)
        and (reach := max(t / _number(law.scale), (t / _number(law.scale)) ** _number(law.shape))) < 400
    ):
        size = 2 ** int(mpmath.ceil(mpmath.log(reach + 4, 2)))
        terms = int((4 * size + 2 * digits) / min(float(law.shape), 1))
        with mpmath.workdps(2 * digits + 2 * size + terms // 2):
            k, series = _number(law.shape), _weibull_series(law.shape, terms, mpmath.mp.dps)
            series = [n * k * c / t for n, c in enumerate(series)] if density else series
            return mpmath.polyval(series[::-1], (t / _number(law.scale)) ** k)
    raise InputError(f"the renewal function of {law} is not available to this precision here. {_LIMIT}")


def _depth(e: sp.Basic) -> int:
    """How deeply quadratures and series are nested; constants are computed once, and do not count."""
    inner = max((_depth(part) for part in e.args if symbols(part)), default=0)
    return inner + (len(e.limits) if isinstance(e, sp.Integral) else isinstance(e, (fn.Renewal, fn.RenewalDensity)))


class _Calculator:
    def __init__(self, inputs: Inputs, ratio: float, real: bool = True, digits: tuple[int, ...] = ()) -> None:
        """`digits` are the working precisions at the ends of a range, and inside it."""
        self._real, self._digits = real, digits
        self.laws, self._constants = inputs.laws, {}  # type: ignore[var-annotated]
        laws = [numeric(law) for law in inputs.laws.values() if not law.free_symbols]
        scale = min([law.scale for law in laws if law.scale] or [1.0])
        reach = 4 * max([law.cutoff for law in laws] + [scale]) / scale
        self._cuts = [mpmath.mpf(scale) * ratio**n for n in range(-1, int(mpmath.log(reach, ratio)) + 2)]
        self._kinks = [
            _number(x)
            for law in inputs.laws.values()
            for x in (getattr(law, "low", 0), getattr(law, "high", 0))
            if x not in (0, sp.oo)
        ]

    def value(self, e: sp.Basic, env: dict[sp.Symbol, Any]) -> Any:
        if e.is_Symbol:
            if e not in env:
                raise InputError(f"{e} needs a number. Give one with --set {e}=VALUE.")
            return env[e]
        if symbols(e):
            return self._computed(e, env)
        if e not in self._constants:
            self._constants[e] = self._computed(e, env)
        return self._constants[e]

    def _computed(self, e: sp.Basic, env: dict[sp.Symbol, Any]) -> Any:
        if e.is_Atom or isinstance(e, sp.CRootOf):
            return mpmath.inf * int(sp.sign(e)) if e in (sp.oo, -sp.oo) else _number(e)
        if isinstance(e, sp.Integral):
            body, z, *ends = peel(e)
            low, high = (self.value(end, env) for end in ends)
            cuts = {
                *self._kinks,
                *(high - k for k in self._kinks),
                *(low + c for c in self._cuts),
                *(high - c for c in self._cuts[:3]),
            }
            checkpoint()
            points, total = [low, *sorted(c for c in cuts if low < c < high), high], mpmath.mpf(0)
            for a, b in itertools.pairwise(points):
                # Only a piece that may end in a singularity needs the extra digits.
                inside = a != low and (b != high or b == mpmath.inf) and not self._kinks
                with mpmath.workdps(self._digits[inside] if self._digits else mpmath.mp.dps):
                    piece = mpmath.quad(lambda x: self._integrand(body, {**env, z: x}), [a, b])
                total += piece
            return total
        if isinstance(e, (fn.Renewal, fn.RenewalDensity)) and e.law.name in self.laws:
            return _renewal(self.laws[e.law.name], self.value(e.args[1], env), isinstance(e, fn.RenewalDensity))
        if isinstance(e, sp.Piecewise):
            return next(self.value(v, env) for v, c in e.args if c is sp.true or self.value(c.gts - c.lts, env) > 0)
        if isinstance(e, (fn.LawFunction, sp.Sum, fn.Probability)):
            raise InputError(f"{e} is not available to this precision. {_LIMIT}")
        return _operation(type(e))(*(self.value(part, env) for part in e.args))

    def _integrand(self, body: sp.Expr, env: dict[sp.Symbol, Any]) -> Any:
        try:
            value = self.value(body, env)
            return mpmath.re(value) if self._real else value
        except ZeroDivisionError:
            return 0  # a node that rounds onto a singular end has a negligible weight


def _operation(kind: type) -> Callable[..., Any]:
    special: dict[type, Callable[..., Any]] = {
        sp.Add: lambda *x: mpmath.fsum(x), sp.Mul: lambda *x: mpmath.fprod(x), sp.Pow: mpmath.power,
        sp.lowergamma: lambda a, x: mpmath.gammainc(a, 0, x), sp.uppergamma: mpmath.gammainc,
        sp.Min: min, sp.Max: max, fn.Step: lambda x: int(x > 0),
    }  # fmt: skip
    return special.get(kind) or getattr(mpmath, kind.__name__)


def precise(model: Model, inputs: Inputs, names: Sequence[str], digits: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Values and error estimates as mpmath numbers, from two runs with different precision and nodes."""
    if digits > MAX_DIGITS:
        raise InputError(f"at most {MAX_DIGITS} digits can be asked for.")
    derivation = derive(model, inputs, names, ())
    formulas = {name: derivation.whole(e) for name, e in derivation.formulas.items()}
    if max(_depth(node) for e in formulas.values() for node in [e, *fn.find(e, sp.Integral)]) > 2:
        raise InputError(f"for these laws, {digits} digits would take integrals nested three deep. {_LIMIT}")
    exponent = min([numeric(law).exponent for law in inputs.laws.values() if not law.free_symbols] + [1.0])
    runs = []
    for extra, ratio in [(6, 5.0), (14, 4.0), (40, 3.0), (120, 2.5)]:
        announce(f"evaluating with {digits + extra} digits")
        with mpmath.workdps(int((digits + extra) / exponent)):
            calculator = _Calculator(inputs, ratio, digits=(mpmath.mp.dps, digits + extra))
            runs.append({name: mpmath.re(calculator.value(e, {})) for name, e in formulas.items()})
            if len(runs) > 1:
                errors = {
                    name: 0 if mpmath.isinf(x) else abs(x - runs[-2][name]) + abs(x) * mpmath.mpf(10) ** -(digits + 3)
                    for name, x in runs[-1].items()
                }
                if all(errors[name] <= abs(x) * mpmath.mpf(10) ** -digits for name, x in runs[-1].items()):
                    break
    return runs[-1], errors


def inverted(
    inputs: Inputs,
    images: Mapping[str, sp.Expr],
    s: sp.Symbol,
    originals: Mapping[str, sp.Expr],
    t: sp.Symbol,
    time: float,
) -> dict[str, tuple[float, float]]:
    """The originals of Laplace transforms at a time, with errors: from their formulas, or by de Hoog's method."""
    if originals:
        with mpmath.workdps(50):
            calculator = _Calculator(inputs, 4.0)
            return {
                name: (float(mpmath.re(calculator.value(e, {t: mpmath.mpf(time)}))), 0.0)
                for name, e in originals.items()
            }
    calculator = _Calculator(inputs, 4.0, real=False)
    marks = {node: sp.Dummy() for e in images.values() for node in fn.find(e, sp.Integral) if symbols(node) <= {s}}

    @cache
    def shared(x: Any) -> dict[sp.Symbol, Any]:
        with mpmath.workdps(18):
            return {s: x} | {mark: calculator.value(node, {s: x}) for node, mark in marks.items()}

    def at(image: sp.Expr, degree: int) -> float:
        with mpmath.workdps(30):
            value = mpmath.invertlaplace(
                lambda x: calculator.value(image, shared(x)), time, method="dehoog", degree=degree
            )
        return float(mpmath.re(value))

    runs = {name: [at(e.xreplace(marks), degree) for degree in (9, 14)] for name, e in images.items()}
    return {name: (fine, 2 * abs(fine - rough) + 1e-15) for name, (rough, fine) in runs.items()}
