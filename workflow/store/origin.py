"""What computed a file's records. Those of two origins do not go into one file."""

import platform
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from gridrisk import __version__
from gridrisk.files.messages import first_few
from gridrisk.tasks.code import Code, digest
from gridrisk.workflow.sources import computing_sources
from gridrisk.workflow.studies.base import Study

_PACKAGES = ("numpy", "scipy", "numba", "h5py", "pandapower")


class Origin(NamedTuple):
    versions: dict[str, str]
    code: Code
    """Empty for records from format 1, which are known by their release alone."""

    @property
    def release(self) -> str:
        return self.versions["gridrisk"]

    def difference(self, other: "Origin", others: str = "this run") -> str | None:
        """What is to be said of this one's file, if the other departs from it. `others` names the other."""
        modules = sorted({*self.code, *other.code})
        changed = [name for name in modules if self.code.get(name) != other.code.get(name)]
        if self.release != other.release and (changed or not modules):
            return f"was computed by gridrisk {self.release}, and {others} is from {other.release}"
        if changed and not (self.code and other.code):
            return f"was computed by another release than {others}: one of the two is of format 1"
        if changed:
            return f"was computed by other code than {others}, in {first_few(changed, 3)}"
        return None


def own_origin(study: Study[Any]) -> Origin:
    return _origin(study.modules)


@cache
def _origin(modules: tuple[str, ...]) -> Origin:
    versions = {"python": platform.python_version(), "gridrisk": __version__}
    code = {name: digest(source) for name, source in computing_sources(*modules).items()}
    return Origin(versions | {name: version(name) for name in _PACKAGES}, code)
