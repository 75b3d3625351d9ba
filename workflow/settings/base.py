"""The settings that every kind of study has."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, get_args, get_type_hints

from annotated_types import Ge, Gt, Le
from pydantic import BaseModel, ConfigDict

from gridrisk.readers.options import GridOptions


@dataclass(frozen=True)
class ExecutionOptions:
    batch_s: Annotated[float, Gt(0), Le(3600)] = 2.0
    """How long a task should take. Raise it when one master feeds thousands of cores."""
    timeout_s: Annotated[float, Gt(0), Le(1e6)] = 600.0
    """A task that runs longer counts as hung: its worker is replaced and the work is retried."""


class Settings(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    kind: str
    """The kind of study."""
    seed: Annotated[int, Ge(0), Le(2**32 - 1)] = 0
    """Each scenario's random numbers derive from this and from the scenario itself."""
    grid: GridOptions
    execution: ExecutionOptions = ExecutionOptions()

    def flat(self) -> dict[str, Any]:
        """Every setting by its dotted name, in JSON's types."""
        nested = self.model_dump(mode="json")
        values = {}
        for key in setting_types(type(self)):
            values[key] = nested
            for part in key.split("."):
                values[key] = values[key][part]
        return values

    def as_texts(self) -> dict[str, str]:
        return {
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in self.flat().items()
        }


def setting_types(model: type[Settings]) -> dict[str, Any]:
    """The type of each setting, by its dotted name."""

    def leaves(prefix: str, hints: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, hint in hints.items():
            if is_dataclass(hint):
                yield from leaves(f"{prefix}{name}.", get_type_hints(hint))
            else:
                yield prefix + name, hint

    return dict(leaves("", {name: field.annotation for name, field in model.model_fields.items()}))


def holds_paths(hint: Any) -> bool:
    return hint is Path or any(holds_paths(part) for part in get_args(hint))
