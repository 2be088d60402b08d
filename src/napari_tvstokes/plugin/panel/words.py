"""Calibration, errors and code in the panel's words."""

import re
from dataclasses import fields

from ...analysis.arrows import ArrowStyle
from ...stack.calibration import Scale
from ...stack.settings import OPTIONS, Settings
from ..inputs.axes import missing_axis
from ..inputs.image import Header

WEIGHT_SYMBOLS = {"alpha": "α", "beta": "β", "eta1": "η₁", "eta2": "η₂"}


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


def describe_image(header: Header) -> str:
    """Tell an image of a file from the others."""
    sizes = (f"{c} {n}" for c, n in zip(header.series.axes, header.shape, strict=True) if n > 1)
    return f"{header.number + 1}: {header.series.name} ({', '.join(sizes)})".replace(":  ", ": ")


def plain(error: BaseException | str) -> str:
    """Reword an error that was written for Python or the command line."""
    text = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    if found := re.search(r"couple='(\w+)' needs (?:an? (\w) axis|\d axes).*", text):
        return text[: found.start()] + missing_axis(found[2] or found[1][0], found[1])
    text = re.sub(r"\. Choose another name, or use --overwrite", ", and was left as it is", text)
    text = re.sub(r"Say which to use with --dtype", "Take dtype out of it, and load it again", text)
    text = re.sub(r"Say which to use with --axes", "They are not taken", text)
    text = re.sub(r"Use --noise auto to measure it", "Set Noise to measured", text)
    text = re.sub(r"Choose a dtype such as float32", "Tick 32-bit", text)
    text = re.sub(r"[^.]*--(overwrite|resume)[^.]*\.", " Choose another name.", text)
    labels = {name: option.label for name, option in OPTIONS.items()} | WEIGHT_SYMBOLS
    labels |= {"gain": "Gain", "offset": "Baseline", "read_noise": "Read noise"}
    names = "|".join(labels)
    text = re.sub(rf"\bUse ({names})=", r"Set \1=", text)
    text = re.sub(
        rf"\b({names})=", lambda m: f"{labels[m[1]]} to " if "Set" in text else m[0], text
    )
    text = re.sub(rf"\b({names})=", lambda m: f"{labels[m[1]]} ", text)
    subject = rf"(?<![Tt]he )\b({names})(?= (must|has|needs|is|>)\s)"
    return re.sub(subject, lambda m: labels[m[1]], text)


def python_snippet(names: str | list[str], settings: Settings, style: ArrowStyle) -> str:
    """Write the console code that repeats a run, on a layer or on a list of channels."""
    listed = [names] if isinstance(names, str) else names
    layers = ", ".join(f"viewer.layers[{name!r}]" for name in listed)
    arguments = [layers if isinstance(names, str) else f"[{layers}]", "viewer=viewer"]
    for prefix, chosen in (("", settings), ("arrow_", style)):
        values = ((item.name, getattr(chosen, item.name), item.default) for item in fields(chosen))
        arguments += [f"{prefix}{key}={value!r}" for key, value, usual in values if value != usual]
    classes = [c for c in ("NoiseModel", "Weights") if any(f"{c}(" in a for a in arguments[1:])]
    return (
        f"from napari_tvstokes import {', '.join([*classes, 'denoise_layer'])}\n\n"
        + "denoised, arrows = denoise_layer(\n"
        + "".join(f"    {argument},\n" for argument in arguments)
        + ")\n"
    )
