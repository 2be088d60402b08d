"""Modes, names, calibration and errors in a biologist's words."""

import re
from dataclasses import astuple, fields

from ..noise.model import NoiseModel
from ..solver.weights import Weights
from ..stack.calibration import Scale
from ..stack.settings import OPTIONS, Settings

WEIGHT_SYMBOLS = {"alpha": "α", "beta": "β", "eta1": "η₁", "eta2": "η₂"}
_MODES = {
    "YX": "each plane alone",
    "ZYX": "as a volume",
    "TYX": "across time",
    "TZYX": "across time in 3D",
}
_AXES = {"T": "time", "Z": "Z"}


def mode_name(couple: str) -> str:
    """Name a choice of coupled axes."""
    return _MODES.get(couple, f"{couple} together")


def missing_axis(letter: str, couple: str) -> str:
    """Say that a mode does not suit an image."""
    word = _AXES.get(letter, letter)
    return (
        f"The mode “{mode_name(couple)}” needs a {word} axis, and this image has none. "
        f"Choose another Mode, or set one of the Axes to {word}."
    )


def as_text(value: object) -> str:
    """Write an option's value as a user would type it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, NoiseModel):
        return f"gain {value.gain:.3g}" if value.gain else f"σ {value.sigma(0):.3g}"
    if isinstance(value, Weights | tuple):
        return " ".join(map(as_text, astuple(value) if isinstance(value, Weights) else value))
    return f"{value:g}" if isinstance(value, float) else str(value).replace("None", "none")


def settings_label(settings: Settings) -> str:
    """Say "denoised", and how that differs from the default.

    There is no full stop in it, as napari would take the rest for a file's suffix.
    """
    parts = ["denoised"]
    if settings.couple != "YX":
        parts.append(mode_name(settings.couple))
    if settings.strength != 1:
        parts.append(f"{100 * settings.strength:g}%")
    for item in fields(settings):
        value = getattr(settings, item.name)
        if item.name not in ("axes", "couple", "strength") and value != item.default:
            is_word = isinstance(value, str)
            text = "" if value is True else as_text(value)
            parts.append(text if is_word else f"{item.name} {text}".strip())
    return " ".join(parts).replace(".", ",")


def result_name(name: str, settings: Settings) -> str:
    """Name the result of a layer."""
    return f"{name} {settings_label(settings)}"


def file_name(name: str) -> str:
    """Leave out what some system does not allow in a file's name."""
    name = re.sub(r'[\\/:*?"<>|\x00-\x1f]+', "-", name).strip(" .")[:150] or "image"
    # On Windows these name a device, whatever suffix follows.
    return re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?= *(\.|$))", r"\1_", name)


def describe_calibration(scales: dict[str, Scale], axes: str) -> str:
    """Say what a saved file will know of sizes and times."""
    parts = []
    for letter, text in (("X", "pixel {}"), ("Z", "slices {} apart"), ("T", "a frame every {}")):
        if letter in axes and (scale := scales.get(letter)) and (scale.unit or scale.step != 1):
            parts.append(text.format(f"{scale.step:.4g} {scale.symbol or '(no unit)'}"))
        elif letter == "X":
            parts.append("no pixel size is known")
    text = ", ".join(parts)
    return f"{text[0].upper()}{text[1:]}."


def plain(error: BaseException | str) -> str:
    """Reword an error that was written for Python or the command line."""
    text = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    if found := re.search(r"couple='(\w+)' needs (?:an? (\w) axis|\d axes).*", text):
        return text[: found.start()] + missing_axis(found[2] or found[1][0], found[1])
    text = re.sub(r"\. Choose another name, or use --overwrite", ", and was left as it is", text)
    text = re.sub(r"Choose a dtype such as float32", "Tick 32-bit", text)
    text = re.sub(r"[^.]*--(overwrite|resume)[^.]*\.", " Choose another name.", text)
    labels = {name: option.label for name, option in OPTIONS.items()} | WEIGHT_SYMBOLS
    labels |= {"gain": "Gain", "offset": "Offset", "read_noise": "Read noise"}
    names = "|".join(labels)
    text = re.sub(rf"\bUse ({names})=", r"Set \1=", text)
    text = re.sub(
        rf"\b({names})=", lambda m: f"{labels[m[1]]} to " if "Set" in text else m[0], text
    )
    text = re.sub(rf"\b({names})=", lambda m: f"{labels[m[1]]} ", text)
    subject = rf"(?<![Tt]he )\b({names})(?= (must|has|needs|is|>)\s)"
    return re.sub(subject, lambda m: labels[m[1]], text)
