"""Integrals of t**n exp(r t) against a density or a survival function that is not made of phases."""

from math import perm

import sympy as sp

from semimarkov.closed_form.constants import Complex, Rate, constant, generic_sign, rate_parts, reciprocal
from semimarkov.laws import concrete
from semimarkov.laws import functions as fn
from semimarkov.proof.polynomial import Poly, sign


def _between(shape: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The integral of u**(shape - 1) exp(-u) over (low, high)."""
    if high == sp.oo:
        return sp.gamma(shape) if low == 0 else sp.uppergamma(shape, low)
    return sp.lowergamma(shape, high) - (sp.lowergamma(shape, low) if low != 0 else 0)


def _gamma_density(law: concrete.Gamma, n: int, decay: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    total = law.rate + decay
    return (
        law.rate**law.shape
        / sp.gamma(law.shape)
        / total ** (law.shape + n)
        * _between(law.shape + n, total * low, total * high)
    )


def incomplete_gamma(
    node: sp.Expr, law: concrete.Distribution | None, n: int, rate: Rate, low: sp.Expr, high: sp.Expr
) -> sp.Expr | None:
    """The integral over (low, high), where incomplete gamma functions suffice."""
    growth, frequency = rate_parts(rate)
    if isinstance(law, concrete.Weibull) and not rate:
        ends = [end if end in (0, sp.oo) else (end / law.scale) ** law.shape for end in (low, high)]
        if isinstance(node, fn.Pdf):
            return law.scale**n * _between(1 + n / law.shape, *ends)
        return law.scale ** (n + 1) / law.shape * _between((n + 1) / law.shape, *ends)
    if not isinstance(law, concrete.Gamma) or frequency != 0 or sign(law.rate - growth) != 1:
        return None
    if isinstance(node, fn.Pdf):
        return _gamma_density(law, n, -growth, low, high)
    # By parts: the antiderivative of t**n exp(r t) is a sum of such terms.
    terms = (
        [((-1) ** k * perm(n, k) / growth ** (k + 1), n - k) for k in range(n + 1)]
        if rate
        else [(sp.Rational(1, n + 1), n + 1)]
    )

    def boundary(t: sp.Expr) -> sp.Expr:
        return sp.S.Zero if t == sp.oo else sum(c * t**m for c, m in terms) * sp.exp(growth * t) * law.sf(t)

    return boundary(high) - boundary(low) + sum(c * _gamma_density(law, m, -growth, low, high) for c, m in terms)


def transform(node: sp.Expr, law: concrete.Distribution | None, n: int, rate: Rate) -> Poly:
    """The integral over (0, oo): a moment, or a Laplace transform at a complex point."""
    tail = isinstance(node, fn.Survival)
    if not rate:
        moment = law.moment(n + tail) if law else fn.Moment(node.law, n + tail) if n + tail else sp.S.One
        return constant(moment / (n + 1 if tail else 1))
    growth, frequency = rate_parts(rate)
    if isinstance(law, concrete.Gamma) and not tail:
        size = (law.rate**2 / ((law.rate - growth) ** 2 + frequency**2)) ** (law.shape / 2)
        angle = law.shape * sp.atan(frequency / (law.rate - growth))
        base = Poly.of(Complex(size * sp.cos(angle), size * sp.sin(angle))) if frequency != 0 else Poly.of(size)
        return (
            base * reciprocal(frozenset((constant(law.rate) - Poly(rate)).items())) ** n * constant(sp.rf(law.shape, n))
        )
    t, side = node.args[1], generic_sign(frequency)
    real, imaginary = (
        sp.Integral(node * t**n * sp.exp(growth * t) * trig(side * frequency * t), (t, 0, sp.oo))
        for trig in (sp.cos, sp.sin)
    )
    return Poly.of(Complex(real, side * imaginary) if side else real)
