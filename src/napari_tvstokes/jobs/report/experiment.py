"""The experiment as a whole: one table of all images, and one paragraph for the methods."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...fit.pool import FAR
from ...movie.average import RADIUS
from ...options.fitted import Parameters
from ...solver.weights import NO_SMOOTHING
from ...stack.plan import Plan

Values = dict[str, str | float]  # by a name that a reader of the methods understands
UNCHANGED: Values = {"mode": "left unchanged"}
_MODES = {"YX": "each plane alone", "ZYX": "as volumes", "TYX": "across time"}
_MODES["TZYX"] = "as volumes across time"


def _yes(is_on: object) -> str:
    return "yes" if is_on else "no"


def _frames_together(plan: Plan) -> int:
    time = plan.layout.coupled[0]
    if plan.sectors.splits:
        return plan.sectors.splits[time].span(0).stop
    return min(2 * RADIUS + 1, plan.layout.shape[time])


def settings_of(plan: Plan, chosen: Parameters) -> Values:
    """List every setting that one channel's result depends on."""
    mode = plan.mode
    weights, parts, noise = chosen.weights, chosen.parts, chosen.noise
    if weights == NO_SMOOTHING or not mode.strength:
        return {"stripes removed": mode.stripes} if mode.stripes and mode.strength else UNCHANGED
    values: Values = {
        "mode": _MODES[mode.couple],
        "model": "microscope" if parts.is_microscope else "plain",
        "method": mode.method,
        "tolerance": mode.tol,
        "strength": mode.strength,
        **dict(zip(("α", "β", "η₁", "η₂"), vars(weights).values(), strict=True)),
        "adaptive weights": _yes(mode.adaptive),
        "hot pixels removed": _yes(parts.outliers),
        "texture and peaks given back": _yes(parts.give_back),
    }
    if chosen.loadings:
        values["components that the channels share"] = len(chosen.loadings.into)
    if mode.stripes:
        values["stripes removed"] = mode.stripes
    if parts.is_microscope:
        values |= {"blur (px)": parts.blur, "scale (px)": parts.scale or 0}
        values |= {"steering": parts.steering, "spot protection": parts.protection}
    steps = zip(mode.solved_axes, chosen.spacing[-len(mode.solved_axes) :], strict=True)
    values |= {f"{letter} spacing": step for letter, step in steps if set(chosen.spacing) != {1}}
    if mode.across_time:
        values["way across time"] = mode.across_time
    if mode.averages_frames:
        values |= {
            "motion followed": _yes(mode.motion),
            "frames used together": _frames_together(plan),
        }
    if mode.averages_frames or "Z" in mode.couple:
        values["light kept within (px)"] = mode.keep_light
    if noise is not None:
        values |= {"noise gain": noise.gain, "noise offset": noise.offset}
        if any(noise.correlation):
            pairs = zip("YX", noise.correlation, strict=True)
            values |= {f"noise correlation along {letter}": value for letter, value in pairs}
            values["coarse noise factor"] = noise.coarse
    return values | {"saved as": plan.dtype.name}


def as_text(value: object) -> str:
    """Write a value with four digits."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _stated(rows: Sequence[Values], names: Sequence[str]) -> str:
    """Return each setting's value, or else its range or its choices."""
    phrases = []
    for name in names:
        values = sorted({row[name] for row in rows if name in row})
        if len(values) > 1 and not isinstance(values[0], str):
            phrases.append(f"{name} {as_text(values[0])} to {as_text(values[-1])}")
        elif values:
            phrases.append(f"{name} {' or '.join(map(as_text, values))}")
    return "; ".join(phrases)


def methods_paragraph(rows: Sequence[tuple[str, Values]], version: str) -> str:
    """Describe the settings of all images, given with the name of their channel."""
    by_channel = defaultdict[str, list[Values]](list)
    for channel, values in rows:
        by_channel[channel].append(values)
    every = [values for _, values in rows]
    names = list(dict.fromkeys(name for values in every for name in values))
    common = [name for name in names if len({values.get(name) for values in every}) == 1]
    is_extended = any(values.get("model") == "microscope" for values in every)
    apart = {"saved as": ""}  # each file keeps its own type
    is_alike = all(each | apart == own[0] | apart for own in by_channel.values() for each in own)
    sentences = [
        f"Images were denoised with napari-tvstokes {version}, by "
        f"{'an extension of ' * is_extended}the single-step TV-Stokes model of Wu, Tai and Rahman.",
        "All images of a channel had the same settings."
        if is_alike
        else "Settings that are given as a range or a choice differed between images.",
    ]
    if "noise gain" in names:
        sentences.append("The noise variance was taken as gain × intensity + offset.")
    if common:
        sentences.append(f"Settings: {_stated(every, common)}.")
    for channel, own in by_channel.items():
        if text := _stated(own, [name for name in names if name not in common]):
            unnamed = "For images with one unnamed channel" if len(by_channel) > 1 else "By image"
            sentences.append(f"For {channel}: {text}." if channel else f"{unnamed}: {text}.")
    return " ".join(sentences)


def is_far_from_most(own: float, others: Sequence[float]) -> bool:
    """Tell whether an image's noise is far from what most others would have at its brightness."""
    return bool(own and len(others) > 1 and not own / FAR <= np.median(others) <= own * FAR)
