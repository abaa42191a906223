"""Laws and values for a model, gathered from examples, scenario files and options."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import sympy as sp

from semimarkov.errors import InputError, unknown
from semimarkov.laws.concrete import Distribution, SciPyLaw
from semimarkov.laws.families import make_law, revalidate, with_parameter
from semimarkov.laws.functions import AGE, Chance
from semimarkov.laws.integrals import exact
from semimarkov.laws.parse import parse_law, parse_value, symbol
from semimarkov.model.model import Example, Model
from semimarkov.model.scenario import read_scenario


class Given(TypedDict, total=False):
    """The ways to give inputs; later ones override earlier ones."""

    example: str | None
    scenario: str | os.PathLike[str] | None
    lists: Mapping[str, Sequence[Mapping[str, Any]]] | None
    laws: Mapping[str, Any] | None
    values: Mapping[str, Any] | None


@dataclass(frozen=True)
class Inputs:
    """Concrete laws by role, and values by name. The value of a free function is a Lambda."""

    laws: Mapping[str, Distribution] = field(default_factory=dict)
    values: Mapping[str, sp.Expr] = field(default_factory=dict)

    def without(self, name: str) -> "Inputs":
        return replace(self, values={key: value for key, value in self.values.items() if key != name})

    def put(self, expression: sp.Expr) -> sp.Expr:
        """Replace the symbols that have a value, all at once."""
        return expression.xreplace({s: self.values[s.name] for s in expression.free_symbols if s.name in self.values})

    def __str__(self) -> str:
        def show(value: sp.Expr) -> str:
            return str(value(symbol("t"))) if isinstance(value, sp.Lambda) else plain(value)

        parts = [f"{role} ~ {law}" for role, law in self.laws.items()]
        return ", ".join(parts + [f"{name} = {show(value)}" for name, value in self.values.items()])


def plain(value: sp.Expr) -> str:
    """A value as a user would type it."""
    if value.is_Rational and not value.is_Integer and sp.Rational(repr(float(value))) == value:
        return repr(float(value))
    return "inf" if value == sp.oo else str(value)


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _value(given: Any, names: dict[str, Any]) -> sp.Expr:
    if (
        isinstance(given, (bool, list, dict))
        or not isinstance(given, (str, sp.Basic))
        and not hasattr(given, "__float__")
    ):
        raise InputError(f"expected a number, a fraction, a symbol or inf, not {given!r}.")
    value = parse_value(given, names) if isinstance(given, str) else exact(given)
    if value.has(sp.nan):
        raise InputError("nan is not a value. Give a number, or inf.")
    return value.xreplace({s: names.get(s.name, symbol(s.name)) for s in value.free_symbols})


def _law(given: Any, names: dict[str, Any]) -> Distribution:
    if isinstance(given, str):
        return parse_law(given, names)
    if isinstance(given, Mapping):
        fields = dict(given)
        if not isinstance(fields.get("law"), str):
            raise InputError('a law written as a table needs its family, as in law = "weibull".')
        family = fields.pop("law")
        read = {
            k: [_value(x, names) for x in v] if isinstance(v, list) else _value(v, names) for k, v in fields.items()
        }
        return make_law(family, read)
    if isinstance(given, Distribution):
        return given.subs({s: names.get(s.name, symbol(s.name)) for s in given.free_symbols})
    if hasattr(given, "dist") and hasattr(given, "rvs"):
        if not hasattr(given.dist, "pdf"):
            raise InputError(f"scipy.stats.{given.dist.name} is discrete; the theorems need a density.")
        if not given.support()[0] >= 0:
            raise InputError(f"scipy.stats.{given.dist.name} takes negative values, but a law of times cannot.")
        return SciPyLaw(given)
    raise InputError(f'expected a law such as "exponential(rate=2)", not {given!r}.')


def _check_range(parameter: sp.Symbol, value: sp.Expr) -> None:
    if value.is_extended_negative or value.is_extended_real is False:
        raise InputError(f"must not be negative, but is {plain(value)}. Give a value above 0.")
    if isinstance(parameter, Chance) and (value - 1).is_extended_positive:
        raise InputError(f"is a probability, but is {plain(value)}. Give a value from 0 to 1.")
    if parameter.name == "tau" and value == 0:
        raise InputError("must be positive. Use inf for no maintenance.")


def _flatten(model: Model, layer: Example, places: Mapping[str, str]) -> dict[str, tuple[Any, str, str]]:
    """Each name with what was given for it, its section and its place. Unit k of a list gives LISTk_FIELD."""
    entries = {name: (given, "laws", places.get(f"laws.{name}", f"law {name}")) for name, given in layer.laws.items()}
    entries |= {name: (given, "values", places.get(f"values.{name}", name)) for name, given in layer.values.items()}
    for title, units in layer.lists.items():
        if title not in model.lists:
            raise InputError(places.get(title, "lists") + ": " + unknown("list", title, model.lists))
        for number, unit in enumerate(units, 1):
            for key, given in unit.items():
                place = places.get(f"{title}.{number}.{key}", f"{title} {number}, {key}")
                if key not in model.lists[title]:
                    raise InputError(f"{place}: " + unknown("key", key, model.lists[title]))
                entries[f"{title}{number}_{key}"] = (given, "", place)
    return entries


def _layers(model: Model, given: Given) -> list[tuple[Example, Mapping[str, str]]]:
    layers: list[tuple[Example, Mapping[str, str]]] = []
    for key in given:
        if key not in Given.__annotations__:
            raise InputError(unknown("argument", key, Given.__annotations__))
    if example := given.get("example"):
        if example not in model.examples:
            raise InputError(unknown("example", example, model.examples))
        layers.append((model.examples[example], {}))
    if scenario := given.get("scenario"):
        layers.append(read_scenario(scenario, model))
    direct = Example("", given.get("laws") or {}, given.get("values") or {}, given.get("lists") or {})
    return [*layers, (direct, {})]


def bind(model: Model, given: Given, keep: Sequence[str] = ()) -> tuple[Model, Inputs]:
    """The model in the shape that the inputs ask for, and the inputs, checked.

    A value for a symbol in a law's parameters goes into the law, unless the symbol is in `keep`.
    """
    entries: dict[str, tuple[Any, str, str]] = {}
    sizes: dict[str, int] = {}
    for layer, places in _layers(model, given):
        for title, units in layer.lists.items():
            stale = {f"{title}{k + 1}_{key}" for k in range(sizes.get(title, 0)) for key in model.lists[title]}
            entries = {name: entry for name, entry in entries.items() if name not in stale}
            sizes[title] = len(units)
        entries |= _flatten(model, layer, places)
    if model.reshape is not None:
        model = model.reshape(sizes, set(entries))

    names: dict[str, Any] = dict(model.parameters)
    laws, values = dict(model.fixed), dict(model.defaults)
    open_roles = [role for role in model.laws if role not in model.fixed and role not in model.composite]
    for name, (item, section, place) in entries.items():
        with _at(place):
            if section == "laws" or (not section and name in model.laws):
                if name in model.fixed:
                    raise InputError(f"the model fixes this law as {model.fixed[name]}. Set its parameter instead.")
                if name not in model.laws or name in model.composite:
                    raise InputError(unknown("role", name, open_roles))
                laws[name] = _law(item, names)
            elif "." in name:
                role, _, parameter = name.partition(".")
                if role not in laws:
                    raise InputError(unknown("law", role, laws))
                laws[role] = with_parameter(laws[role], parameter, _value(item, names))
            elif name in model.functions:
                formula = item(symbol("t")) if callable(item) and not isinstance(item, sp.Symbol) else item
                values[name] = sp.Lambda(AGE, _value(formula, names).xreplace({symbol("t"): AGE}))
            else:
                values[name] = _value(item, names)
    return model, _settle(model, laws, values, {name: entry[2] for name, entry in entries.items()}, keep)


def _settle(
    model: Model,
    laws: dict[str, Distribution],
    values: dict[str, sp.Expr],
    places: Mapping[str, str],
    keep: Sequence[str],
) -> Inputs:
    """Put values into the laws and values that mention them, and check the results."""
    mentioned = {s.name for item in (*laws.values(), *values.values()) for s in item.free_symbols}
    known = [*model.parameters, *model.functions, *sorted(mentioned)]
    for name in values:
        if name not in mentioned and name not in model.parameters and name not in model.functions:
            hint = f"'{name}' is a law; give it with --law or under [laws]." if name in model.laws else ""
            prefix = f"{places[name]}: " if places[name] != name else ""
            raise InputError(prefix + (hint or unknown("parameter", name, dict.fromkeys(known))))

    def resolved(item: Any, path: tuple[str, ...]) -> dict[sp.Symbol, sp.Expr]:
        found = {}
        for s in item.free_symbols:
            if s.name in path[:-1] or (s.name in path and values[s.name] != s):
                raise InputError(f"the value of {s.name} depends on itself. Give it a number or a new symbol.")
            if s.name in values and s.name not in keep and s.name not in path:
                found[s] = values[s.name].xreplace(resolved(values[s.name], (*path, s.name)))
        return found

    final = {name: value.xreplace(resolved(value, (name,))) for name, value in values.items()}
    for name in final.keys() & model.parameters.keys():
        with _at(places.get(name, name)):
            _check_range(model.parameters[name], final[name])
    for role, law in laws.items():
        if changes := resolved(law, ()):
            with _at(places.get(role, f"law {role}")):
                laws[role] = revalidate(law.subs(changes))
    return Inputs(laws, final)
