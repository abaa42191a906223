"""`new`: a starter file for a user's own model."""

import json
import re
from dataclasses import dataclass
from importlib.resources import files as resources
from pathlib import Path
from typing import Any

from semimarkov.errors import InputError
from semimarkov.export import files
from semimarkov.export.document import Document, Paragraph, Result


@dataclass(repr=False)
class Starter(Result):
    """The file that was written."""

    path: Path

    def document(self) -> Document:
        return Document([Paragraph(f"Wrote {self.path}. Edit it, then try: semimarkov solve {self.path}")])

    def to_json(self) -> dict[str, Any]:
        return {"file": str(self.path)}


def new(path: files.PathLike) -> Starter:
    """Write a small working model, with comments on each part of the modelling API."""
    target = files.destination(path, (".py",))
    if target.exists() or target.is_symlink():
        raise InputError(f"'{target}' exists already, and is left as it is. Choose another name.")
    template = resources("semimarkov.api").joinpath("starter.txt").read_text(encoding="utf-8")
    files.write(
        target,
        template.format(name=json.dumps(target.stem, ensure_ascii=False), file=re.sub(r'["\\]', "_", target.name)),
    )
    return Starter(target)
