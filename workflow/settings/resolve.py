"""Gathers settings from a study file and from overrides, and validates them all at once."""

import difflib
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from pydantic import ValidationError

from gridrisk.files.errors import InputError, Problem, input_error
from gridrisk.files.messages import shortened
from gridrisk.files.text import read_text
from gridrisk.workflow.interface import option
from gridrisk.workflow.paths import user_path
from gridrisk.workflow.settings.base import Settings, holds_paths, setting_types
from gridrisk.workflow.settings.yaml_text import parse_yaml

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
_YAML_SUFFIXES = (".yaml", ".yml")
_GRID_SOURCE = "grid.source"
_MOST_SUGGESTIONS = 50
_TRUTHS = ("true", "false", "yes", "no", "on", "off")
_NO_TEXT = re.compile(r"[\x00-\x08\x0e-\x1f]")
# In a file these start a comment and an anchor. On a command line they belong to a name: 101-102 #2, &1.
_NAME_WITH_MARKS = re.compile(r"&\S*|#.*|[^\s\[{'\"].*\s#.*")


class Layer(NamedTuple):
    """Settings from one source. A later layer overrides an earlier one."""

    source: str
    values: Mapping[str, Any]
    folder: Path
    """What its relative paths start from."""


class _Given(NamedTuple):
    value: Any
    source: str


def ready_studies() -> list[str]:
    return sorted(path.stem for path in CONFIGS.glob("*.yaml"))


def study_layer(study: str) -> tuple[str, Layer]:
    """The name and the settings of a YAML file, a ready study, a grid file or a case name."""
    path = user_path(study)
    ready = study.removesuffix(".yaml") in ready_studies()
    if ready and not path.is_file():
        path = CONFIGS / f"{study.removesuffix('.yaml')}.yaml"
    if path.suffix.lower() not in _YAML_SUFFIXES:
        return path.absolute().stem, Layer(study, {_GRID_SOURCE: study}, Path.cwd())
    values = parse_yaml(read_text(path), str(path))
    if not isinstance(values, dict):
        raise input_error(path, "", "expected settings as `name: value` lines")
    return path.stem, Layer(str(path), values, path.absolute().parent)


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """From the `KEY=VALUE` words of `--set`."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise input_error("--set", assignment, "expected KEY=VALUE")
        key, text = key.strip(), text if "\n" in text else text.strip()
        is_name = "\n" not in text and _NAME_WITH_MARKS.fullmatch(text)
        value = text if is_name else parse_yaml(text, f"--set {key}")
        if values.get(key, value) != value:
            logging.getLogger(__name__).warning("--set gives %s more than once; the last counts.", key)
        values[key] = value
    return values


def override_layer(values: Mapping[str, Any]) -> Layer:
    return Layer(option("--set"), values, Path.cwd())


def given_keys(model: type[Settings], layer: Layer) -> list[str]:
    return [key for key, _ in _flatten(layer.values, "", setting_types(model))]


def resolve(model: type[Settings], layers: Sequence[Layer]) -> Settings:
    types = setting_types(model)
    given: dict[str, _Given] = {}
    problems: list[Problem] = []
    for layer in layers:
        own: dict[str, Any] = {}
        for key, value in _flatten(layer.values, "", types):
            if key not in types:
                cause = _unknown(key, list(types)) if len(problems) < _MOST_SUGGESTIONS else "unknown setting"
            elif own.setdefault(key, value) is not value and repr(own[key]) != repr(value):
                cause = f"given twice, as {_shown(own[key])} and as {_shown(value)}; keep one"
            elif not (cause := _misfit(value, types[key])):
                given[key] = _Given(_interpret(key, value, types[key], layer.folder), layer.source)
                continue
            problems.append(Problem(layer.source, key, cause))
    try:
        settings = model.model_validate(nest({key: value for key, (value, _) in given.items()}))
    except ValidationError as error:
        known = {problem.place for problem in problems}
        known |= {place.split(".")[0] for place in known if place in types and place not in given}
        problems += [p for p in _explain(error, given, layers[0].source) if p.place not in known]
    if problems:
        raise InputError(problems)
    return settings


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *sections, name = key.split(".")
        level = nested
        for section in sections:
            level = level.setdefault(section, {})
        level[name] = value
    return nested


def nearest(word: str, choices: Sequence[str]) -> str:
    return difflib.get_close_matches(shortened(word), choices, n=1, cutoff=0)[0]


def _flatten(values: Mapping[Any, Any], prefix: str, types: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and key not in types and (value or _members(key, list(types))):
            yield from _flatten(value, f"{key}.", types)
        elif value is not None or not _members(key, list(types)):  # An empty section sets nothing.
            yield _GRID_SOURCE if key == "grid" else key, value


def _members(section: str, keys: Sequence[str]) -> list[str]:
    return [key for key in keys if key.startswith(f"{section}.")]


def _shown(value: Any) -> str:
    return shortened(repr(value))


def _options(hint: Any) -> list[Any]:
    """The types that a setting may have, without their bounds."""
    if get_origin(hint) is Annotated:
        return _options(get_args(hint)[0])
    if get_origin(hint) in (Union, UnionType):
        return [option for part in get_args(hint) for option in _options(part)]
    return [] if hint is NoneType else [hint]


def _misfit(value: Any, hint: Any) -> str:
    """What pydantic would let pass, or explain badly."""
    options = set(_options(hint))
    is_word = isinstance(value, str) and value.lower() in _TRUTHS and options <= {int, float, Path}
    if is_word or (isinstance(value, bool) and bool not in options):
        return f"expected no true or false here, got {str(value).lower()}"
    return f"holds a control character: {_shown(value)}" if _has_control(value) else ""


def _has_control(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        return any(map(_has_control, value))
    return isinstance(value, str) and bool(_NO_TEXT.search(value))


def _whole(text: str) -> int | str:
    """Such as 1e3 or 0x1F, which pydantic takes for no integer."""
    with suppress(ValueError):
        if re.fullmatch(r"0[xob]\w{1,40}", text):
            return int(text, 0)
        if abs(number := float(text)) < 2**53 and number.is_integer():
            return int(number)
    return text


def _interpret(key: str, value: Any, hint: Any, folder: Path) -> Any:
    """Anchor paths at their source's folder, and let a single value stand for a list of one."""
    if isinstance(value, str) and _options(hint) == [int]:
        return _whole(value)
    if isinstance(value, int | float) and (key == _GRID_SOURCE or holds_paths(hint)):
        value = str(value)
    if key == _GRID_SOURCE and isinstance(value, str | Path):
        path = folder / user_path(value)
        is_case_name = str(value).isidentifier() and not path.exists()
        return str(value) if is_case_name else str(path)
    if holds_paths(hint):
        if isinstance(value, list | tuple):
            return [_interpret(key, part, Path, folder) for part in value]
        return folder / user_path(value) if isinstance(value, str | Path) else value
    is_list = [get_origin(option) for option in _options(hint)] == [tuple]
    return [value] if is_list and isinstance(value, str | int | float) else value


def _unknown(key: str, keys: Sequence[str]) -> str:
    if members := _members(key, keys):
        return f"this is a group of settings: {', '.join(members)}"
    same_name = [known for known in keys if known.split(".")[-1] == key.split(".")[-1]]
    return f"unknown setting; the nearest is {nearest(key, same_name or keys)}"


def _explain(error: ValidationError, given: Mapping[str, _Given], main_source: str) -> list[Problem]:
    problems: dict[str, Problem] = {}
    for entry in error.errors():
        place = ".".join(map(str, entry["loc"]))
        key = next((key for key in given if f"{place}.".startswith(f"{key}.")), place)
        cause = entry["msg"].removeprefix("Value error, ").replace("Input should be", "expected", 1)
        if entry["type"] == "missing":
            cause = "this setting is required"
        elif key in given:
            cause += f", got {_shown(entry['input'])}"
        if entry["type"] == "literal_error" and (choices := entry["ctx"]["expected"].split("'")[1::2]):
            cause += f"; the nearest is {nearest(str(entry['input']), choices)}"
        problems.setdefault(key, Problem(given[key].source if key in given else main_source, key, cause))
    return list(problems.values())
