"""Find a model by its catalogue name or in a user's file. Listing the catalogue imports no model."""

import ast
import contextlib
import importlib
import importlib.util
import os
import sys
import traceback
import types
from functools import cache, lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING

from semimarkov.errors import InputError, ModelError, SemimarkovError, unknown

if TYPE_CHECKING:
    from semimarkov.model.model import Model

GROUP = "semimarkov.models"


@cache
def _modules() -> dict[str, str]:
    return {point.name: point.module for point in sorted(entry_points(group=GROUP), key=lambda point: point.name)}


def catalogue() -> dict[str, str]:
    """The installed models, each with the first line of its description."""

    def summary(module: str) -> str:
        spec = importlib.util.find_spec(module)
        source = Path(spec.origin).read_text(encoding="utf-8") if spec and spec.origin else ""
        return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]

    return {name: summary(module) for name, module in _modules().items()}


def load(model: "str | os.PathLike[str] | Model") -> "Model":
    """The model with a catalogue name, or the one that a `.py` file defines. That file is run as a program."""
    if not isinstance(model, (str, os.PathLike)):
        if not hasattr(model, "transitions"):
            raise InputError(f"expected a model, its name or the path of its file, not {model!r}.")
        return model
    name = os.fspath(model)
    if name in _modules():
        return importlib.import_module(_modules()[name]).model
    if not name.lower().endswith(".py"):
        hint = f" For the file, write {name}.py." if Path(f"{name[:200]}.py").is_file() else ""
        raise InputError(
            unknown("model", name, _modules()) + (hint or " A model of your own is a path that ends in .py.")
        )
    from semimarkov.model.scenario import read_text

    return _run(str(Path(name).resolve()), read_text(name))


@lru_cache(maxsize=32)
def _run(path: str, source: str) -> "Model":
    from semimarkov.model.model import Model

    module, file = types.ModuleType("semimarkov_user_model"), Path(path)
    module.__file__ = path
    try:
        sys.path.insert(0, str(file.parent))
        with contextlib.redirect_stdout(sys.stderr):  # standard output may be JSON
            exec(compile(source, path, "exec"), module.__dict__)
    except SyntaxError as error:
        raise ModelError(f"{error.msg}.", f"{Path(error.filename or path).name}:{error.lineno or 1}") from None
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
        place = f"{file.name}:{lines[-1]}" if lines else file.name
        if isinstance(error, ModelError) and error.place:
            raise
        raise ModelError(_explained(error), place) from None
    finally:
        sys.path.remove(str(file.parent))
    found = (
        [module.model]
        if isinstance(getattr(module, "model", None), Model)
        else [x for x in vars(module).values() if isinstance(x, Model)]
    )
    if len(found) != 1:
        raise ModelError(
            "the file must define one model, as in `model = Model(...)`. `semimarkov new` writes a start.", file.name
        )
    return found[0]


def _explained(error: BaseException) -> str:
    if isinstance(error, SemimarkovError):
        return str(error)
    if isinstance(error, (RecursionError, MemoryError)):
        return "the file is nested too deeply or needs too much memory. Simplify it."
    if "truth value of Relational" in str(error):
        return (
            "a condition on draws or coordinates is not true or false yet. Pass it in when=(a < b, b < c), "
            "and write sympy.Min for min."
        )
    if isinstance(error, AttributeError) and error.name and error.obj is not None:
        own = [name for name in dir(error.obj) if not name.startswith("_") and name in vars(type(error.obj))] or dir(
            error.obj
        )
        return unknown(f"attribute of {getattr(error.obj, '__name__', type(error.obj).__name__)}", error.name, own)
    return f"{type(error).__name__}: {error}"
