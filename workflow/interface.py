"""How a message names an option: as on the command line, or as in Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IN_PYTHON = {"--set": "settings", "--overwrite": "overwrite=True", "--out": "out"}
_called_from_python = ContextVar("called_from_python", default=False)


def option(flag: str) -> str:
    return _IN_PYTHON[flag] if _called_from_python.get() else flag


@contextmanager
def called_from_python() -> Iterator[None]:
    token = _called_from_python.set(True)
    try:
        yield
    finally:
        _called_from_python.reset(token)
