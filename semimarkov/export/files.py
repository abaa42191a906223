"""Write a file whole, or not at all."""

import os
import secrets
from collections.abc import Sequence
from pathlib import Path

from semimarkov.errors import InputError

PathLike = str | os.PathLike[str]


def destination(path: PathLike, endings: Sequence[str]) -> Path:
    """The path, checked before any long work starts."""
    target = Path(path)
    if target.suffix.lower() not in endings:
        raise InputError(f"cannot tell what to write to '{target}'. Its name must end in {' or '.join(endings)}.")
    if not target.parent.is_dir():
        raise InputError(f"the folder '{target.parent}' does not exist. Create it, or choose another.")
    if target.is_dir():
        raise InputError(f"'{target}' is a folder. Give the name of a file.")
    return target


def write(path: Path, content: str | bytes) -> None:
    """Write beside the target and rename, so that an old file survives any failure."""
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(draft, path.resolve())
    except OSError as error:
        raise InputError(f"cannot write '{path}': {error.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)
