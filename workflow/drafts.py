"""Writes a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridrisk.files.errors import input_error


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Gives a path to write to, which then takes the target's place and keeps its permissions."""
    real = target.resolve()
    if real.exists() and not real.is_file():
        raise input_error(target, "", "is a folder or a device; give the name of a file")
    draft = real.with_name(f".{real.name}.{os.getpid()}.draft")
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            if real.exists():
                draft.chmod(real.stat().st_mode)
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise input_error(target, "", f"cannot be written: {error.strerror}") from error
