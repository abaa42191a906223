"""Find the stationary density of a regenerative model. Guessing is free, because the result is proved.

Unit mass is pushed from the regeneration state through the strongly connected components of the state
graph. In a component, one state is made the head, and the rest is solved recursively. What comes back to
the head once shows f; what comes back any number of times is guessed by putting h for that f.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from semimarkov.errors import Undecided
from semimarkov.formulas.simplify import simplified
from semimarkov.laws import functions as fn
from semimarkov.laws.draws import AgedDraw, Draw, ResidualDraw
from semimarkov.model import kernel
from semimarkov.model.model import Model
from semimarkov.model.states import State, Transition, draws_in
from semimarkov.progress import announce
from semimarkov.proof.ratios import prove_equal, setting_for
from semimarkov.stationary.arbitrary import in_terms_of_rho, product_density
from semimarkov.stationary.wellformed import reachable

Densities = dict[State, sp.Expr]
#: A draw at the head of a loop, and the probability that the loop goes on after it.
Recipe = tuple[Draw, sp.Expr]


class Unsolved(Undecided):
    """No density was found. `equation` is (rho, its value) for the loop that stood in the way, if one did."""

    def __init__(self, reason: str, equation: tuple[sp.Expr, sp.Expr] | None = None) -> None:
        super().__init__(reason)
        self.equation = equation


class _Repeated(Draw):
    """_Repeated(law, serial, keep, [age]): the sum of a draw over any number of rounds of a loop."""

    def density(self, value: sp.Expr) -> sp.Expr:
        law, keep = self.law, self.args[2]
        if len(self.args) == 3:
            return law.thinned(value, keep)
        # Lives that go on from each other's ages are a Poisson process whose rate is the failure rate.
        age = self.args[3]
        return law.pdf(age + value) * law.sf(age + value) ** -keep * law.sf(age) ** (keep - 1)


def _with_draw(move: Transition, old: Draw, new: Draw) -> Transition:
    guards, point = (tuple(e.xreplace({old: new}) for e in group) for group in (move.guards, move.point))
    return replace(move, guards=guards, point=point, probability=move.probability.xreplace({old: new}))


class _Solver:
    def __init__(self, model: Model) -> None:
        self.model, self.ranking, self.fixed = model, tuple(model.laws), tuple(model.fixed.items())
        #: Symbols for the sums of geometric series, which cannot stand under an integral sign.
        self.scalars: dict[sp.Symbol, sp.Expr] = {}
        self.recipes: dict[frozenset[State], tuple[State, Recipe | None]] = {}

    def tidy(self, state: State, density: sp.Expr) -> sp.Expr:
        return simplified(density, self.ranking, self.fixed, state.domain) if density != 0 else density

    def pushed(self, moves: Sequence[Transition], densities: Mapping[State, sp.Expr], to: State) -> sp.Expr:
        chosen = (move for move in moves if move.target is to and move.source in densities)
        return sp.Add(*(kernel.carried(move, densities[move.source], to.coordinates) for move in chosen))

    def spread(self, states: Sequence[State], inflow: Mapping[State, sp.Expr]) -> Densities:
        """The densities on `states` that the inflow gives rise to before it leaves them."""
        moves = [move for state in states for move in state.transitions if move.target in states]
        ahead = {state: reachable(state, moves) for state in states}
        found: Densities = {}
        for state in sorted(states, key=lambda s: -len(ahead[s] | {s})):
            if state not in found:
                component = [s for s in states if s is state or (s in ahead[state] and state in ahead[s])]
                incoming = {s: inflow.get(s, 0) + self.pushed(moves, found, s) for s in component}
                looping = state in ahead[state] and any(e != 0 for e in incoming.values())
                found |= (
                    self.close(component, incoming) if looping else {s: self.tidy(s, e) for s, e in incoming.items()}
                )
        return found

    def through(self, rest: Sequence[State], moves: Sequence[Transition], head: State, density: sp.Expr) -> Densities:
        return self.spread(rest, {s: self.pushed(moves, {head: density}, s) for s in rest})

    def round_trip(self, rest: Sequence[State], moves: Sequence[Transition], head: State, density: sp.Expr) -> sp.Expr:
        """What returns to the head when `density` leaves it by `moves`."""
        others = [move for state in rest for move in state.transitions]
        return self.pushed([*moves, *others], {head: density, **self.through(rest, moves, head, density)}, head)

    def close(self, component: Sequence[State], inflow: Mapping[State, sp.Expr]) -> Densities:
        key, failure = frozenset(component), None
        heads = [self.recipes[key][0]] if key in self.recipes else sorted(component, key=lambda s: len(s.coordinates))
        for head in heads:
            announce(f"closing the loop through state {head.name}")
            rest = [state for state in component if state is not head]
            others = [move for state in rest for move in state.transitions]
            try:
                first = inflow[head] + self.pushed(others, self.spread(rest, inflow), head)
                density = self.at_head(key, rest, head, first)
            except Undecided as error:
                failure = failure or error
                continue
            leaving = {s: inflow[s] + self.pushed(head.transitions, {head: density}, s) for s in rest}
            return {head: density, **self.spread(rest, leaving)}
        assert failure is not None
        raise failure

    def at_head(self, key: frozenset[State], rest: Sequence[State], head: State, first: sp.Expr) -> sp.Expr:
        """Solve rho = first + round_trip(rho)."""
        if not head.coordinates:
            back = self.tidy(head, self.round_trip(rest, head.transitions, head, sp.S.One))
            if back == 1:
                raise Unsolved(f"the process never leaves the loop through state {head.name}")
            total = sp.Symbol(f"_rounds{len(self.scalars)}", positive=True)
            self.scalars[total] = 1 / (1 - back)
            return self.tidy(head, first) * total
        known = self.recipes.get(key, (head, None))[1]
        for recipe in [known] if known else self.candidates(key, head):
            try:
                guess = self.guess(rest, head, first, recipe)
                if not known:
                    again = first + self.round_trip(rest, head.transitions, head, guess)
                    setting = setting_for(sp.Tuple(guess, again), head.domain, self.fixed)
                    prove_equal(guess, again, setting, self.ranking, False)
            except Undecided:
                continue
            self.recipes[key] = head, recipe
            return guess
        unknown = self.round_trip(rest, head.transitions, head, product_density(head, head.coordinates))
        raise Unsolved(
            f"the loop through state {head.name} does not lead to an ordinary, delayed or thinned renewal equation",
            (
                head.rho(),
                self.resolved(self.tidy(head, first) + in_terms_of_rho(self.model, head, unknown, head.domain)),
            ),
        )

    def candidates(self, component: frozenset[State], head: State) -> Iterator[Recipe]:
        inner = [
            m for s in self.model.states.values() if s in component for m in s.transitions if m.target in component
        ]
        chances = list(dict.fromkeys(m.probability for m in inner if m.probability != 1 and not m.over))
        constants = [c for c in chances if not draws_in(c) and c.free_symbols <= set(self.model.parameters.values())]
        own = [move for move in inner if move.source is head]
        draws = [d for d in draws_in(*(e for move in own for e in move.point)) if not isinstance(d, ResidualDraw)]
        for keep in dict.fromkeys([math.prod(constants, start=sp.S.One), *constants, sp.S.One]):
            yield from ((draw, keep) for draw in draws)
        for chance in chances:
            if chance.has(fn.Probability):
                keep = chance.replace(fn.Probability, lambda function, _: function(fn.AGE))
                yield from ((draw, keep) for draw in draws)

    def guess(self, rest: Sequence[State], head: State, first: sp.Expr, recipe: Recipe) -> sp.Expr:
        draw, keep = recipe
        if keep.has(fn.Probability):
            # Thinning by a function of age is not a convolution, so it must start where the age does.
            law = draw.law
            return self.tidy(head, first).replace(
                lambda e: isinstance(e, fn.Pdf) and e.law == law,
                lambda e: law.thinned(e.args[1], sp.Lambda(fn.AGE, keep)),
            )
        repeated = _Repeated(draw.law, draw.args[1], keep, *(draw.args[2:] if isinstance(draw, AgedDraw) else ()))
        moves = [_with_draw(move, draw, repeated) for move in head.transitions]
        return self.tidy(head, first + self.round_trip(rest, moves, head, first))

    def resolved(self, expression: sp.Expr) -> sp.Expr:
        for symbol in reversed(self.scalars):
            expression = expression.xreplace({symbol: self.scalars[symbol]})
        return expression


def conjecture(model: Model) -> dict[str, sp.Expr]:
    """A candidate for the stationary density, with mass 1 on the regeneration state."""
    start = model.start
    if start is None or start.coordinates:
        raise Unsolved("the first state must be a regeneration state, one with no coordinates")
    solver, rest = _Solver(model), [state for state in model.states.values() if state is not start]
    found = {start: sp.S.One, **solver.through(rest, start.transitions, start, sp.S.One)}
    return {name: solver.resolved(found[state]) for name, state in model.states.items()}
