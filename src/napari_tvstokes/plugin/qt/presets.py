"""Frozen settings files: those that were saved or loaded here, and those beside an image."""

from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path

from qtpy.QtCore import QSettings

from ...options.settings_file import read_settings_file

_MOST, _LARGEST = 20, 2**18  # presets; bytes, beyond which it is some other JSON file


def _store() -> QSettings:
    return QSettings(
        QSettings.Format.IniFormat, QSettings.Scope.UserScope, "napari-tvstokes", "panel"
    )


def _remembered() -> list[Path]:
    return [Path(name) for name in str(_store().value("presets", "")).splitlines()]


@lru_cache(maxsize=4096)
def _states_choices(path: Path, _modified: int) -> bool:
    with suppress(ValueError):
        asked = read_settings_file(path).asked
        return asked.weights is not None and asked.noise != "auto"
    return False


def _is_frozen(path: Path) -> bool:
    with suppress(OSError):
        return path.stat().st_size < _LARGEST and _states_choices(path, path.stat().st_mtime_ns)
    return False


def remember(path: Path) -> None:
    """Offer a settings file from now on, if it is frozen."""
    if _is_frozen(path):
        latest = list(dict.fromkeys([path.resolve(), *_remembered()]))[:_MOST]
        _store().setValue("presets", "\n".join(map(str, latest)))


def presets(folder: Path | None) -> list[Path]:
    """List the frozen settings files that are still there."""
    beside = sorted(folder.resolve().glob("*.json")) if folder else []
    return list(islice(filter(_is_frozen, dict.fromkeys([*_remembered(), *beside])), _MOST))
