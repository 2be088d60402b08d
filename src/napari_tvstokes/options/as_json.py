"""Settings and fits as JSON, for settings files, records and journals."""

import difflib
import json
from dataclasses import asdict, fields
from functools import cache
from typing import Any, TypeVar, cast

from ..base.arrays import Json
from ..noise.model import NoiseModel
from ..solver.weights import Weights
from .fitted import REVISION, Fitted
from .migration import FORMAT, migrate
from .settings import OPTIONS, Settings

_Stored = TypeVar("_Stored")


def dumped(value: Any) -> Json:
    """Return a dataclass as JSON would give it back."""
    return json.loads(json.dumps(asdict(value)))


@cache
def _validator(kind: type) -> Any:
    from pydantic import TypeAdapter  # slow to import, and most runs read no JSON

    return TypeAdapter(kind)


def _refuse_unknown(values: Json, known: list[str]) -> None:
    for key in values.keys() - known:
        close = difflib.get_close_matches(key.lower(), known, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(known)}."
        raise ValueError(f"unknown key {key!r}. {hint}")


def loaded(kind: type[_Stored], values: Json) -> _Stored:
    """Undo `dumped`, or say which key is wrong."""
    from pydantic import ValidationError

    _refuse_unknown(values, [field.name for field in fields(kind)])  # type: ignore[arg-type]
    try:
        return _validator(cast(type, kind)).validate_python(values)
    except ValidationError as found:
        error = found.errors()[0]
        if error["type"] == "value_error":  # from the class's own checks
            raise error["ctx"]["error"] from None
        key = ".".join(map(str, error["loc"]))
        problem = "is missing" if error["type"] == "missing" else f"is wrong: {error['msg']}"
        raise ValueError(f"the key {key!r} {problem}.") from None


def to_json(settings: Settings) -> Json:
    """Return settings in today's format."""
    return {"format": FORMAT, **dumped(settings)}


def _each_loaded(kind: type, values: object) -> object:
    if isinstance(values, list):
        return [_each_loaded(kind, item) for item in values]
    return loaded(kind, values) if isinstance(values, dict) else values


def from_json(values: Json) -> tuple[Settings, tuple[str, ...]]:
    """Read settings of any format, and say what changed. Absent keys keep their default."""
    if "format" not in values:
        raise ValueError(f'the key "format" is missing. Add "format": {FORMAT}.')
    if type(version := values["format"]) is not int or version < 1:
        meant = next((k for k in range(1, FORMAT) if str(version) in (f"{k}", f"{k}.0")), FORMAT)
        raise ValueError(f'"format" is a whole number without quotes. Type "format": {meant}.')
    if version > FORMAT:
        raise ValueError(
            f"it has format {version}, and this release reads up to {FORMAT}. Upgrade."
        )
    options, notices = migrate(values)
    _refuse_unknown(options, list(OPTIONS))
    for key, kind in (("weights", Weights), ("noise", NoiseModel)):
        if key in options:
            options[key] = _each_loaded(kind, options[key])
    return Settings(**options), notices


def stored_fit(entry: Json) -> Fitted | None:
    """Return the fit that is stored beside some settings, if this revision made it."""
    values = entry.get("fitted") or {}
    return loaded(Fitted, values) if values.get("revision") == REVISION else None


def fit_json(fitted: Fitted) -> Json:
    """Return a fit as it is stored: as options, which any release reads, and whole."""
    return {"settings": to_json(fitted.as_settings()), "fitted": dumped(fitted)}
