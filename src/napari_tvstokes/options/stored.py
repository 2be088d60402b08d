"""Settings as JSON, in a file of their own and in the record of each output.

A file's top level is what was asked for. Under ``chosen``, from format 2, is all that this came
to for each image, by the image's digest. Frozen settings list the ``channels`` that they are for.
"""

import difflib
import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

from ..base.arrays import Json
from ..base.disk import write_text
from ..noise.model import NoiseModel
from ..solver.weights import Weights
from .settings import Settings

FORMAT = 2
CHOSEN_KEY, _CHANNELS_KEY = "chosen", "channels"


def to_json(settings: Settings) -> Json:
    """Give the settings as JSON would give them back."""
    return json.loads(json.dumps({"format": FORMAT, **asdict(settings)}))


def _build(kind: type[Settings | Weights | NoiseModel], values: object) -> Any:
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


def from_json(values: object) -> Settings:
    """Undo `to_json`. Keys that are left out keep their defaults."""
    if not isinstance(values, dict):
        raise ValueError("it must be one JSON object, in braces.")
    values = dict(values)
    version = values.pop("format", None)
    values.pop("local", None)
    if version not in (None, 1, FORMAT):
        raise ValueError(f"it has format {version!r}, and this release reads 1 and {FORMAT}.")
    for key, kind in (("weights", Weights), ("noise", NoiseModel)):
        if key in values:
            values[key] = _build(kind, values[key])
    settings = _build(Settings, values)
    if version is None:
        raise ValueError(f'the key "format" is missing. Add "format": {FORMAT}.')
    return settings


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    keys = [key for key, _ in pairs]
    for key in keys:
        if keys.count(key) > 1:
            raise ValueError(f"the key {key!r} stands twice.")
    return dict(pairs)


class SettingsFile(NamedTuple):
    """What a settings file holds."""

    path: Path
    asked: Settings
    chosen: dict[str, Settings]
    file_axes: frozenset[str]  # what the files of those images called their axes
    format: int
    channel_names: tuple[str, ...]  # that it was frozen for, if they had any


def _contents(path: Path, values: Json) -> SettingsFile:
    entries = values.pop(CHOSEN_KEY, []) if isinstance(values, dict) else []
    names = values.pop(_CHANNELS_KEY, []) if isinstance(values, dict) else []
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError(f'"{_CHANNELS_KEY}" must be a list of names.')
    asked = from_json(values)
    try:
        # After an edit, what was chosen answers another question.
        fitting = [entry for entry in entries if from_json(entry["asked"]) == asked]
        chosen = {entry["image"]: from_json(entry["settings"]) for entry in fitting}
        axes = frozenset(image.partition(" ")[0] for image in chosen)
    except (KeyError, TypeError, AttributeError):
        raise ValueError(f'"{CHOSEN_KEY}" is damaged. Delete it to choose afresh.') from None
    return SettingsFile(path, asked, chosen, axes, values["format"], tuple(names))


def read_settings_file(path: Path) -> SettingsFile:
    """Read a settings file, in UTF-8, -16 or -32 and with any line ends."""
    try:
        return _contents(path, json.loads(path.read_bytes(), object_pairs_hook=_without_repeats))
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"The settings file {path} is not valid JSON: {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"In the settings file {path}: {error}") from None


def load_settings(path: Path) -> Settings:
    """Give what a settings file asks for."""
    return read_settings_file(path).asked


def save_settings(
    settings: Settings,
    path: Path,
    chosen: Mapping[str, Settings] | None = None,
    channel_names: Sequence[str] = (),
) -> None:
    """Write a settings file; one that exists is replaced only by a whole one."""
    values, defaults = to_json(settings), to_json(Settings())
    asked = {"format": FORMAT} | {k: v for k, v in values.items() if v != defaults.get(k)}
    if chosen:
        entries = ({"image": k, "asked": asked, "settings": to_json(v)} for k, v in chosen.items())
        values[CHOSEN_KEY] = list(entries)
    if channel_names:
        values[_CHANNELS_KEY] = list(channel_names)
    write_text(path, json.dumps(values, indent=2) + "\n")
