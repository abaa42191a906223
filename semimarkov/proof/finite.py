"""Absolute convergence of a term, and the hypotheses that it rests on.

Every variable must be bounded by a linear function of anchors: variables that have a probability density,
a survival function or an exponential decay. A renewal measure gives (0, B) a mass of order B, so the
integral is at most a polynomial moment of the anchors.
"""

from functools import lru_cache
from typing import Any, NamedTuple

from semimarkov.errors import Undecided
from semimarkov.laws.functions import RenewalDensity
from semimarkov.proof.polyhedra import Form, add, implies, negate, unit
from semimarkov.proof.polynomial import sign
from semimarkov.proof.terms import Kind, Shape, Sort, Term


class Hypothesis(NamedTuple):
    """`what` is "density", "moment" (of `order`), "bounded", "unbounded support" or "nonzero"."""

    what: str
    subject: Any
    order: int = 0


class Diverges(Undecided):
    """An integral is not shown to be finite."""


def _anchors(shape: Shape, loose: Kind | None) -> dict[int, frozenset[int]]:
    """For each variable that can be bounded, the factors whose arguments bound it; none if it is bounded."""
    rules: list[tuple[Form, frozenset[int]]] = [(c, frozenset()) for c in shape.region | shape.ambient]
    for i, (k, a) in enumerate(shape.factors):
        own = sum(a) == 1 and not a[0] and min(a) == 0 and shape.owner(a.index(max(a))) == i
        tail = k.sort == Sort.DENSITY or (k.sort == Sort.SURVIVAL and k.detail.is_Number and k.detail >= 1)
        if k.sort == Sort.POINT and k is not loose:
            rules.append((negate(a), frozenset()))
        elif (own and tail) or (k.sort == Sort.DECAY and sign(k.subject) == 1):
            rules.append((negate(a), frozenset([i])))
    bounds: dict[int, frozenset[int]] = {}
    changed = True
    while changed:
        changed = False
        for c, anchor in sorted(rules, key=lambda rule: (len(rule[1]), rule[0])):
            above = [j for j in range(1, shape.size) if c[j] > 0]
            if all(j in bounds for j in above):
                by = anchor.union(*(bounds[j] for j in above))
                for j in range(1, shape.size):
                    if c[j] < 0 and (j not in bounds or len(by) < len(bounds[j])):
                        bounds[j], changed = by, True
    return bounds


@lru_cache(maxsize=1 << 16)
def _growth(shape: Shape, loose: Kind | None) -> tuple[dict[int, frozenset[int]], list[int], set[Hypothesis]]:
    """The anchors of each variable, the degree to which its measure grows, and hypotheses on the factors."""
    bounds = _anchors(shape, loose)
    variables = range(1, shape.size)
    if any(j not in bounds for j in variables):
        raise Diverges("an integral is not shown to converge")
    degrees, needs = [1] * shape.size, set()
    for i, (k, a) in enumerate(shape.factors):
        own = next((j for j in variables if a == unit(shape.size, j) and shape.owner(j) == i), 0)
        unbounded = [j for j in variables if a[j] and bounds[j]]
        if k.sort <= Sort.RENEWAL:
            needs.add(Hypothesis("density", k.subject))
            growth = 0 if k.sort == Sort.DENSITY else 1 + bool(k.detail and k.detail[1].has(RenewalDensity))
            if own:
                degrees[own] = growth
            elif not shape.of_free_variables(a) or loose:
                needs.add(Hypothesis("bounded", k.subject))
                degrees = [d + growth * (j in unbounded) for j, d in enumerate(degrees)]
        elif k.sort == Sort.SURVIVAL and sign(k.detail) != 1:
            needs.add(Hypothesis("unbounded support", k.subject))
            points = (add(b, a, -1) for f, b in shape.factors if f.sort == Sort.POINT and f is not loose)
            if unbounded and not any(implies(shape.region | shape.ambient, gap) for gap in points):
                raise Diverges(f"a negative power of {k.subject}.sf is not shown to be integrable")
        elif k.sort == Sort.DECAY and unbounded:
            below = all(a[j] > 0 for j in unbounded) or implies(shape.region | shape.ambient, a)
            if sign(k.subject) != 1 or not below:
                raise Diverges("an exponential factor is not shown to be integrable")
    return bounds, degrees, needs


def hypotheses(term: Term, loose: Kind | None = None) -> set[Hypothesis]:
    """What makes the term finite; raises if nothing evident does. `loose` is integrated up to infinity."""
    bounds, degrees, needs = _growth(term.shape, loose)
    needs = set(needs)
    for i in frozenset().union(*bounds.values()):
        anchor = term.shape.factors[i][0]
        if anchor.sort != Sort.DECAY:
            order = sum(degrees[j] for j in bounds if i in bounds[j])
            order += max(sum(n for j, n in monomial if j > 0 and i in bounds[j]) for monomial in term.weight)
            if order:
                needs.add(Hypothesis("moment", anchor.subject, order))
    return needs
