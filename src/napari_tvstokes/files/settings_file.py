"""Settings as JSON, in a file of their own and in the record of each output."""

import difflib
import json
import os
from dataclasses import MISSING, asdict, fields
from pathlib import Path
from typing import Any

from ..noise.model import NoiseModel
from ..solver.weights import Weights
from ..stack.settings import Settings

FORMAT = 1


def to_json(settings: Settings) -> dict[str, Any]:
    """Give the settings as JSON would give them back."""
    return json.loads(json.dumps({"format": FORMAT, **asdict(settings)}))


def _build(kind: Any, values: Any) -> Any:
    """Make a dataclass from an object, or one from each object of a list."""
    if isinstance(values, list):
        return [_build(kind, item) for item in values]
    if not isinstance(values, dict):
        return values
    known = [field.name for field in fields(kind)]
    for key in values:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(known)}."
            raise ValueError(f"unknown key {key!r}. {hint}")
    for field in fields(kind):
        if field.default is MISSING and field.name not in values:
            raise ValueError(f"the key {field.name!r} is missing.")
    return kind(**values)


def from_json(values: Any) -> Settings:
    """Undo `to_json`. Keys that are left out keep their defaults."""
    if not isinstance(values, dict):
        raise ValueError("it must be one JSON object, in braces.")
    values = dict(values)
    version = values.pop("format", None)
    if version is not None and version != FORMAT:
        raise ValueError(f"it has format {version!r}, and this release reads format {FORMAT}.")
    for key, kind in (("weights", Weights), ("noise", NoiseModel)):
        if key in values:
            values[key] = _build(kind, values[key])
    settings = _build(Settings, values)
    if version is None:
        raise ValueError(f'the key "format" is missing. Add "format": {FORMAT}.')
    return settings


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    for key in keys:
        if keys.count(key) > 1:
            raise ValueError(f"the key {key!r} stands twice.")
    return dict(pairs)


def load_settings(path: Path) -> Settings:
    """Read a settings file, in UTF-8, -16 or -32 and with any line ends."""
    try:
        return from_json(json.loads(path.read_bytes(), object_pairs_hook=_without_repeats))
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"The settings file {path} is not valid JSON: {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"In the settings file {path}: {error}") from None


def save_settings(settings: Settings, path: Path) -> None:
    """Write a settings file; one that exists is replaced only by a whole one."""
    draft = path.with_name(path.name + ".partial")
    draft.write_text(json.dumps(to_json(settings), indent=2) + "\n", encoding="utf-8")
    os.replace(draft, path)
