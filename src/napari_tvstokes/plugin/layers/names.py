"""What results and their files are called."""

import re
from collections.abc import Sequence
from dataclasses import astuple, fields

from ...fit.choose import couple_in_effect
from ...noise.model import NoiseModel
from ...options.fitted import Fitted
from ...options.settings import AUTO, Settings
from ...options.suggest import mode_name
from ...solver.weights import Weights

_SHOWN = 8  # characters of a name's start that leave room for the channel


def as_text(value: object) -> str:
    """Write an option's value as a user would type it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, NoiseModel):
        return f"gain {value.gain:.3g}" if value.gain else f"σ {value.sigma(0):.3g}"
    if isinstance(value, Weights | tuple):
        return " ".join(map(as_text, astuple(value) if isinstance(value, Weights) else value))
    return f"{value:g}" if isinstance(value, float) else str(value).replace("None", "none")


def settings_label(settings: Settings, fitted: Fitted | None = None) -> str:
    """Say "denoised", and how that differs from the default; with a fit, in the mode that it had.

    There is no full stop in it, as napari would take the rest for a file's suffix.
    """
    parts, couple = ["denoised"], couple_in_effect(fitted) if fitted else settings.couple
    if couple not in ("YX", AUTO):
        parts.append(mode_name(couple))
    if settings.strength != 1:
        parts.append(f"{100 * settings.strength:g}%")
    if settings.weights is not None:  # with them come the options that keep the model
        return " ".join([*parts, "manual"]).replace(".", ",")
    for item in fields(settings):
        value = getattr(settings, item.name)
        if item.name not in ("axes", "couple", "strength") and value != item.default:
            is_word = isinstance(value, str)
            text = "" if value is True else as_text(value)
            parts.append(text if is_word else f"{item.name} {text}".strip())
    return " ".join(parts).replace(".", ",")


def channel_first(name: str, fellows: Sequence[str]) -> str:
    """Lead with what tells a channel from its fellows: napari cuts a long name in the middle."""
    # A bare number says nothing without the word before it.
    breaks = (word.end() for word in re.finditer(r"[ _:-](?!\d+$)", name) if len(fellows) > 1)
    start = max((k for k in breaks if all(f.startswith(name[:k]) for f in fellows)), default=0)
    return f"{name[start:]} {name[:start].strip(' _:-')}".strip() if start > _SHOWN else name


def file_name(name: str) -> str:
    """Leave out what some system does not allow in a file's name."""
    name = re.sub(r'[\\/:*?"<>|\x00-\x1f]+', "-", name).strip(" .") or "image"
    name = name if len(name) <= 150 else f"{name[:99]}-{name[-50:]}"
    # On Windows these name a device, whatever suffix follows.
    return re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?= *(\.|$))", r"\1_", name)
