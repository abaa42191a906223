"""Proofs, closed forms and numbers for semi-Markov models with discrete-continuous phase spaces.

The public API is what `__all__` lists. Names are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": "InputError ModelError SemimarkovError Undecided",
    "laws.families": "coxian density deterministic erlang exponential gamma hyperexponential lognormal uniform weibull",
    "laws.general": "Law",
    "laws.integrals": "indicator integral",
    "model.claims": "Figure",
    "model.model": "Model variables",
    "model.states": "State",
    "model.clocks": "ClockSystem",
    "model.merging": "first_order",
    "loading": "catalogue load",
    "api.starting": "new",
    "api.overview": "Overview show",
    "api.proving": "Verification prove solve verify",
    "api.deriving": "Formulas derive",
    "api.evaluating": "Evaluation evaluate",
    "api.optimizing": "Optimum optimize",
    "api.simulating": "Simulation simulate",
    "api.sweeping": "Comparison Sweep compare sweep",
    "api.sizing": "Fleet fleet",
    "api.passage": "Transient mean_time_to transient",
    "api.plotting": "Plot plot",
    "api.reporting": "Report report",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'semimarkov' has no attribute '{name}'")
    return getattr(import_module(f"semimarkov.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
