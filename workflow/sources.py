"""The package's source as it was when this process began, and the part that a study's records rest on."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_IMPORT = re.compile(r"^ *(?:from|import) (gridrisk[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)
_COMMENT = re.compile("#.*")
_MASTER = "gridrisk.workflow."


def _read_all() -> Iterator[tuple[str, str]]:
    package = Path(__file__).absolute().parents[1]
    for folder, inner, names in os.walk(package, followlinks=True):
        inner[:] = [name for name in inner if name != "__pycache__"]
        prefix = ".".join(Path(folder).relative_to(package.parent).parts)
        for name in names:
            if name.endswith(".py"):
                with suppress(OSError):  # Such as an editor's dangling link.
                    yield f"{prefix}.{name[:-3]}", Path(folder, name).read_text("utf-8", "replace")


_AT_START = dict(_read_all())


def computing_sources(*study_modules: str) -> dict[str, str]:
    """By module: those that build the job and number the slots, and all of the library that they import.

    Of the master, only a study's `data` modules are followed: the others word, tabulate and draw.
    """
    found, waiting = {}, [*study_modules, f"{_MASTER}shards"]
    while waiting:
        name = waiting.pop()
        name = name if name in _AT_START or name == "gridrisk" else f"{name}.__init__"
        if name in found or name not in _AT_START:
            continue
        found[name] = _AT_START[name]
        for module, members in _IMPORT.findall(_COMMENT.sub("", found[name])):
            named = [module, *(f"{module}.{member}" for member in re.findall(r"\w+", members))]
            waiting += [each for each in named if not each.startswith(_MASTER) or each.endswith(".data")]
    return dict(sorted(found.items()))
