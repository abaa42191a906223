"""Proofs, closed forms and numbers for semi-Markov models with discrete-continuous phase spaces.

The public API is what `__init__.pyi` imports. Each name is loaded on first use, so that the command starts quickly.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
