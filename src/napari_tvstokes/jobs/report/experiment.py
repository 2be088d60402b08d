"""The experiment as a whole: one table of all images, and one paragraph for the methods."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...fit.choose import couple_in_effect
from ...fit.pool import FAR
from ...measure.recovery import Recovery
from ...movie.average import RADIUS
from ...options.fitted import Parameters
from ...options.settings import OPTIONS
from ...options.suggest import mode_name
from ...solver.weights import NO_SMOOTHING
from ...stack.plan import Plan

Values = dict[str, str | float]  # by a name that a reader of the methods understands
UNCHANGED: Values = {"Mode": "left unchanged"}
_LIGHT_THAT_DIFFERS = 0.2  # twice what the test spots scatter by, between images that are alike
_LABELS = {name: option.label for name, option in OPTIONS.items()}


def _yes(is_on: object) -> str:
    return "yes" if is_on else "no"


def _frames_together(plan: Plan) -> int:
    time = plan.layout.coupled[0]
    if plan.sectors.splits:
        return plan.sectors.splits[time].span(0).stop
    return min(2 * RADIUS + 1, plan.layout.shape[time])


def settings_of(plan: Plan, chosen: Parameters) -> Values:
    """List every setting that one channel's result depends on, by its name in the panel."""
    mode, weights, parts, noise = plan.mode, chosen.weights, chosen.parts, chosen.noise
    stripes: Values = {_LABELS["stripes"]: mode.stripes} if mode.stripes and mode.strength else {}
    if weights == NO_SMOOTHING or not mode.strength:
        return stripes or UNCHANGED
    options: dict[str, str | float] = {
        "couple": mode_name(couple_in_effect(plan.fitted)),
        "model": "microscope" if parts.is_microscope else "plain",
        **{name: getattr(mode, name) for name in ("method", "tol", "strength")},
        "adaptive": _yes(mode.adaptive),
        "outliers": _yes(parts.outliers),
        "give_back": _yes(parts.give_back),
    }
    if parts.is_microscope:
        options |= {n: getattr(parts, n) for n in ("blur", "scale", "steering", "protection")}
    if mode.across_time:
        options["across_time"] = mode.across_time
    if mode.averages_frames:
        options |= {"motion": _yes(mode.motion), "time_window": _frames_together(plan)}
    if mode.averages_frames or "Z" in mode.couple:
        options["keep_light"] = mode.keep_light
    values = {_LABELS[name]: value for name, value in options.items()} | stripes
    values |= dict(zip(("α", "β", "η₁", "η₂"), vars(weights).values(), strict=True))
    steps = zip(mode.solved_axes, chosen.spacing[-len(mode.solved_axes) :], strict=True)
    values |= {f"Spacing along {c}": step for c, step in steps if set(chosen.spacing) != {1}}
    if chosen.loadings:
        values["Components that the channels share"] = len(chosen.loadings.into)
    if noise is not None:
        values |= {"Noise gain": noise.gain, "Noise offset": noise.offset}
        if any(noise.correlation):
            pairs = zip("YX", noise.correlation, strict=True)
            values |= {f"Noise correlation along {letter}": value for letter, value in pairs}
            values["Coarse noise factor"] = noise.coarse
    return values | {_LABELS["dtype"]: plan.dtype.name}


def as_text(value: object) -> str:
    """Write a value with four digits."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _stated(rows: Sequence[Values], names: Sequence[str]) -> str:
    """Return each setting's value, or else its range or its choices."""
    phrases = []
    for name in names:
        values = sorted({row[name] for row in rows if name in row})
        if len(values) > 1 and not isinstance(values[0], str):
            phrases.append(f"{name}: {as_text(values[0])} to {as_text(values[-1])}")
        elif values:
            phrases.append(f"{name}: {' or '.join(map(as_text, values))}")
    return "; ".join(phrases)


def methods_paragraph(rows: Sequence[tuple[str, Values]], version: str) -> str:
    """Describe the settings of all images, given with the name of their channel."""
    by_channel = defaultdict[str, list[Values]](list)
    for channel, values in rows:
        by_channel[channel].append(values)
    every = [values for _, values in rows]
    names = list(dict.fromkeys(name for values in every for name in values))
    common = [name for name in names if len({values.get(name) for values in every}) == 1]
    is_extended = any(values.get("Model") == "microscope" for values in every)
    apart = {_LABELS["dtype"]: ""}  # each file keeps its own type
    is_alike = all(each | apart == own[0] | apart for own in by_channel.values() for each in own)
    sentences = [
        f"Images were denoised with napari-tvstokes {version}, by "
        f"{'an extension of ' * is_extended}the single-step TV-Stokes model of Wu, Tai and Rahman.",
        "All images of a channel had the same settings."
        if is_alike
        else "Settings that are given as a range or a choice differed between images.",
    ]
    if "Noise gain" in names:
        sentences.append("The noise variance was taken as gain × intensity + offset.")
    if common:
        sentences.append(
            f"Settings are named as in its panel; sizes are in pixels. {_stated(every, common)}."
        )
    for channel, own in by_channel.items():
        if text := _stated(own, [name for name in names if name not in common]):
            unnamed = "For images with one unnamed channel" if len(by_channel) > 1 else "By image"
            sentences.append(f"For {channel}, {text}." if channel else f"{unnamed}, {text}.")
    return " ".join(sentences)


def spots_that_differ(channel: str, found: dict[str, Recovery]) -> str:
    """Say if the faintest spot that survives in one image keeps far less light in another."""
    heights = [each.faintest * each.sigma for each in found.values() if each.faintest]
    if not heights:
        return ""
    kept = {
        name: np.interp(min(heights), np.multiply(each.heights, each.sigma), each.light)
        for name, each in found.items()
        if each.heights
    }
    best, worst = (end(kept, key=kept.__getitem__) for end in (max, min))
    if min(kept[best], 1) - kept[worst] < _LIGHT_THAT_DIFFERS:
        return ""
    return (
        f"Faint spots survive differently{f' in {channel}' if channel else ''}: one that is "
        f"{min(heights):.3g} high keeps {kept[best]:.0%} of its light in {best}, and "
        f"{kept[worst]:.0%} in {worst}. Compare such spots in the raw data."
    )


def is_far_from_most(own: float, others: Sequence[float]) -> bool:
    """Tell whether an image's noise is far from what most others would have at its brightness."""
    return bool(own and len(others) > 1 and not own / FAR <= np.median(others) <= own * FAR)
