"""Calibration, errors and code in the panel's words."""

from dataclasses import fields

from ...base.messages import Change, Wording, worded
from ...base.units import Scale
from ...measure.arrows import ArrowStyle
from ...options.settings import OPTIONS, Settings
from ...options.suggest import mode_name
from ..inputs.image import Header
from ..layers.names import as_text

WEIGHT_SYMBOLS = {"alpha": "α", "beta": "β", "eta1": "η₁", "eta2": "η₂"}
_LABELS = {name: option.label for name, option in OPTIONS.items()} | WEIGHT_SYMBOLS
_LABELS |= {"gain": "Gain", "offset": "Baseline", "read_noise": "Read noise"}


def _step(scale: Scale) -> str:
    return f"{scale.step:.4g} {scale.symbol or '(no unit)'}"


def describe_calibration(scales: dict[str, Scale], axes: str) -> str:
    """Say what a saved file will know of sizes and times."""
    parts = []
    for letter, text in (("X", "pixel {}"), ("Z", "slices {} apart"), ("T", "a frame every {}")):
        if letter in axes and (scale := scales.get(letter)) and (scale.unit or scale.step != 1):
            parts.append(text.format(_step(scale)))
        elif letter == "X":
            parts.append("no pixel size is known")
    if "X" in scales and "Y" in scales and _step(scales["Y"]) != _step(scales["X"]):
        parts[0] = f"pixel {_step(scales['X'])} wide and {_step(scales['Y'])} high"
    text = ", ".join(parts)
    return f"{text[0].upper()}{text[1:]}."


def describe_image(header: Header) -> str:
    """Tell an image of a file from the others."""
    sizes = (f"{c} {n}" for c, n in zip(header.series.axes, header.shape, strict=True) if n > 1)
    return f"{header.number + 1}: {header.series.name} ({', '.join(sizes)})".replace(":  ", ": ")


def _control(name: str, value: object) -> str:
    if name == "couple" and isinstance(value, str):
        return f"The mode “{mode_name(value)}”"
    label = _LABELS.get(name, name)
    return label if value is ... else f"{label} {as_text(value)}"


def _with_controls(change: Change) -> str:
    """Ask for a change in the panel, which never overwrites or resumes."""
    options = change.options
    if "overwrite" in options or "resume" in options:
        return "choose another name"
    if "dtype" in options:
        return (
            "take dtype out of it, and load it again" if options["dtype"] is ... else "tick 32-bit"
        )
    if options.get("noise") == "auto":
        return "set Noise to measured"
    values = (
        _LABELS.get(name, name) + ("" if value is ... else f" to {as_text(value)}")
        for name, value in options.items()
    )
    return f"set {' and '.join(values)} {change.purpose}".strip()


def in_panel_words(found: BaseException | str) -> str:
    """Word an error or a warning for someone who has only the panel."""
    if isinstance(found, OSError) and found.strerror:
        return f"{found.strerror}: {found.filename}" if found.filename else f"{found.strerror}."
    return worded(found, Wording(_control, _with_controls))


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
