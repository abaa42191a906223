"""Claims about a model as statements for the prover, and the theorem that its density is stationary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import sympy as sp

from semimarkov.errors import ModelError, Undecided
from semimarkov.laws import functions as fn
from semimarkov.laws.concrete import Distribution
from semimarkov.laws.hazards import without_logarithms
from semimarkov.laws.integrals import exact
from semimarkov.model import kernel
from semimarkov.model.claims import Claim
from semimarkov.model.model import Model, per_version
from semimarkov.model.states import StationaryInflow
from semimarkov.progress import announce
from semimarkov.proof.finite import Diverges, Hypothesis
from semimarkov.proof.ratios import prove_equal, setting_for
from semimarkov.proof.search import Strategy, normal_form
from semimarkov.proof.theorem import AtInfinity, Theorem, blocks, conditions, fraction
from semimarkov.proof.unfold import Setting
from semimarkov.stationary import wellformed
from semimarkov.stationary.arbitrary import with_stand_ins
from semimarkov.stationary.solve import conjecture


def is_conjectured(model: Model) -> bool:
    """Whether the model gives a density for every state but the first."""
    return all(
        state.density is not None for state in model.states.values() if state is not model.start or state.coordinates
    )


@per_version
def solved(model: Model) -> dict[str, sp.Expr]:
    """The density that the search finds. It is not yet proved."""
    wellformed.check(model)
    return conjecture(model)


@per_version
def densities(model: Model) -> dict[str, sp.Expr]:
    """The density that the model gives, or else the one that the search finds. It is not yet proved."""
    if not is_conjectured(model):
        return solved(model)
    start = model.start
    if start and not start.coordinates and start.density not in (None, 1):
        raise ModelError(f"state {start.name} must have mass 1. Divide every density by {start.density}.", start.place)
    return {name: exact(1 if state.density is None else state.density) for name, state in model.states.items()}


def balance_claims(model: Model, source: str = "") -> list[Claim]:
    """One claim for each state: the stationary density satisfies its balance equation."""
    return [
        Claim(
            f"stationary density of {name}",
            state.stationary(),
            StationaryInflow(state.label, *state.coordinates),
            source,
        )
        for name, state in model.states.items()
    ]


def map_blocks(e: sp.Expr, change: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Apply `change` to whatever an expression is an elementary function of."""
    if e.is_Add or e.is_Mul or (e.is_Pow and not isinstance(e.base, fn.Survival)):
        return e.func(*(map_blocks(part, change) for part in e.args))
    return change(e)


def _limit(x: sp.Symbol, block: sp.Expr) -> sp.Expr:
    return AtInfinity(block, x) if x in block.free_symbols else block


@dataclass(frozen=True)
class Statement:
    """A claim with everything about the model spelt out."""

    left: sp.Expr
    right: sp.Expr
    given: tuple[sp.Expr, ...]
    laws: tuple[tuple[str, Distribution], ...]
    ranking: tuple[str, ...]
    #: Integrals and reciprocals that must exist.
    parts: tuple[sp.Expr, ...] = ()

    @property
    def setting(self) -> Setting:
        return setting_for(sp.Tuple(self.left, self.right), self.given, self.laws)


def statement(model: Model, claim: Claim, rho: dict[str, sp.Expr] | None = None) -> Statement:
    """Spell a claim out, for the model's density or for `rho`."""
    sides = sp.Tuple(claim.left, claim.right, *claim.parts)
    if rho is None:
        rho = densities(model) if kernel.needs_stationary(model, sides) else {}

    def spelt(e: sp.Expr) -> sp.Expr:
        e = with_stand_ins(model, kernel.expand(model, e, rho))
        values = {s: claim.values[s.name] for s in e.free_symbols if s.name in claim.values}
        for x in [x for x, value in values.items() if value == sp.oo]:
            e = map_blocks(e, partial(_limit, x))
            del values[x]
        if any(x in values for node in fn.find(e, sp.Derivative) for x in node.variables):
            raise Undecided("a derivative is taken in a parameter that has a value; leave the parameter free")
        return kernel.substitute(e, values) if values else e

    region = (*claim.given, *kernel.natural_region(model, claim.left))
    given = [b.xreplace({s: claim.values[s.name] for s in b.free_symbols if s.name in claim.values}) for b in region]
    laws = tuple({**model.fixed, **claim.laws}.items())
    left, right, *parts = map(spelt, sides)
    (left, right), hazards = without_logarithms(sp.Tuple(left, right))
    parts += hazards
    return Statement(left, right, tuple(b for b in given if b != sp.oo), laws, tuple(model.laws), tuple(parts))


def prove(task: Statement, persist: bool = True) -> tuple[Theorem, frozenset[Hypothesis]]:
    """The theorem with its hypotheses, which include those of the parts that cancelled as it was written."""
    theorem = prove_equal(task.left, task.right, task.setting, task.ranking, persist)
    needs = set(theorem.hypotheses)
    present = fn.find(sp.Tuple(task.left, task.right), sp.Integral)
    for part in task.parts:
        needs |= {need for need in conditions(part) if not any(s.is_Dummy for s in need.subject.free_symbols)}
        if isinstance(part, sp.Integral) and not any(part.limits[-1] in node.limits for node in present):
            needs |= normal_form(part, setting_for(part, task.given, task.laws), Strategy(task.ranking)).hypotheses
    for need in needs:
        if need.what == "nonzero" and _is_zero(need.subject, task):
            raise Diverges("a denominator is 0 for every law")
    return theorem, frozenset(needs)


def _is_zero(denominator: sp.Expr, task: Statement) -> bool:
    setting = setting_for(denominator, task.given, task.laws)
    try:
        prove_equal(denominator, sp.S.Zero, setting, task.ranking, False)
    except Undecided:
        return False
    return True


def finite_mass(model: Model, rho: dict[str, sp.Expr]) -> set[Hypothesis]:
    """A balanced density is the stationary one only if it can be normalised."""
    mass = kernel.expand(model, model["visits"], rho)
    setting = setting_for(mass, (), model.fixed.items())
    found = [block for part in fraction(mass, setting) for block in blocks(part, setting)]
    return set().union(*(normal_form(block, setting, Strategy(tuple(model.laws))).hypotheses for block in found))


@per_version
def stationary(model: Model) -> tuple[dict[str, sp.Expr], frozenset[Hypothesis]]:
    """The stationary density, proved, and the hypotheses of that proof."""
    wellformed.check(model)
    rho, needs = densities(model), set[Hypothesis]()
    for claim in balance_claims(model):
        announce(f"proving the {claim.name}")
        try:
            needs |= prove(statement(model, claim))[1]
        except Undecided as error:
            raise Undecided(f"the {claim.name} is not proved ({error})") from None
    return rho, frozenset(needs | finite_mass(model, rho))
