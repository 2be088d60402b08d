"""Bring settings that an earlier release stored up to today's format."""

from ..base.arrays import Json
from .settings import without_unused

FORMAT = 3

_OTHER_GUIDE = (
    "Its weights were chosen for an earlier form of the microscope model, so they are "
    "chosen afresh."
)
_NO_DIFFERENCES = (
    'With weights, it meant across_time "differences", which can erase events. The frames are now '
    "averaged."
)


def migrate(values: Json) -> tuple[Json, tuple[str, ...]]:
    """Return stored options as `FORMAT` has them, and what their owner should be told.

    Format 1 lacks the options of the microscope model, so its weights mean the plain one, as
    weights alone still do.
    """
    options = {name: value for name, value in values.items() if name not in ("format", "local")}
    if values["format"] == FORMAT:
        return options, ()
    options = without_unused(options)  # they were ignored
    if options.get("weights") is None:
        return options, ()
    is_microscope = str(options.get("model")).lower() == "microscope"
    parts = (options.get(name) for name in ("blur", "steering", "protection"))
    is_guided = any(is_microscope if part is None else _is_on(part) for part in parts)
    local = values.get("local")
    is_local = options.get("noise", "auto") == "auto" if local is None else _is_on(local)
    if is_guided and not is_local:
        # They would lose 7 dB under today's guide.
        dropped = dict.fromkeys(("weights", "blur", "scale", "tile", "overlap"))
        return options | dropped | {"model": "microscope"}, (_OTHER_GUIDE,)
    is_named = options.get("across_time") or options.get("keep_light") or is_guided
    if (
        str(options.get("couple")).upper() == "TYX"
        and not is_named
        and options.get("motion") is None
    ):
        return options | dict.fromkeys(("tile", "overlap", "keep_light")), (_NO_DIFFERENCES,)
    return options, ()


def _is_on(value: object) -> bool:
    """Tell whether an option is on for any channel."""
    return any(value) if isinstance(value, list) else bool(value)
