"""Fit settings to the image at hand, also those that were saved from another."""

import hashlib
from collections.abc import Iterator, Set
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from ..noise.model import mean_variance
from ..solver.operators import Array
from ..stack.axes import CHANNEL_LETTERS
from ..stack.calibration import spacing_of
from ..stack.plan import Plan
from ..stack.settings import Settings
from ..stack.source import as_source, read
from ..stack.workers import Stop
from .series import Series
from .settings_file import SettingsFile

_PATCH_SIDE, _PATCHES, _SCAN_SIDE = 256, 5, 2048
_FAR = 1.5  # times more or less noise than a stored model expects
_FEWEST_LEVELS = 16  # that floats must span, to be rounded without being asked
_SMOOTH_PALETTE = 12 * 257  # the typical step from one colour to the next, at most


def _patches(series: Series, axes: str, fixed: dict[str, int]) -> Iterator[Array]:
    """Read the middle of a few planes. Stored digests depend on which."""
    for k in range(_PATCHES):
        window = []
        for letter, n in zip(axes, series.array.shape, strict=True):
            at = fixed.get(letter, n * (2 * k + 1) // (2 * _PATCHES))
            middle = slice(max(n - _PATCH_SIDE, 0) // 2, min((n + _PATCH_SIDE) // 2, n))
            window.append(middle if letter in "YX" else slice(at, at + 1))
        yield read(series.array, tuple(window))


def image_digest(series: Series) -> str:
    """Tell an image from others by its axes, calibration and some pixels, wherever it is stored."""
    steps = sorted((letter, f"{scale.size:.6g}") for letter, scale in series.scales.items())
    digest = hashlib.sha256(repr(steps).encode())
    for patch in _patches(series, series.axes, {}):
        digest.update(patch.astype("<f8").tobytes())
    shape, dtype = "x".join(map(str, series.array.shape)), np.dtype(series.array.dtype).name
    return f"{series.axes} {shape} {dtype} {digest.hexdigest()[:16]}"


def plan_series(
    series: Series, settings: Settings, stop: Stop | None = None
) -> tuple[Series, Plan]:
    """Plan one series; its own axes, spacing and dtype fill in what the settings leave open."""
    source, axes = as_source(series.array), settings.axes or series.axes
    if settings.axes is not None and len(axes) == len(series.axes):
        # An axis that is given another meaning loses the calibration of the old one.
        renamed = {old for old, new in zip(series.axes, axes, strict=True) if old != new}
        series = replace(
            series,
            scales={c: s for c, s in series.scales.items() if c not in renamed},
            notes=tuple(n for n in series.notes if not n.startswith(Series.AXES_IN_DOUBT)),
        )
    settings = settings.calibrated(spacing_of(series.scales, settings.couple))
    settings = replace(settings, axes=axes, dtype=settings.dtype or source.dtype)
    return series, Plan.make(source, settings, checkpoint=(stop or Stop()).checkpoint).as_named()


def _range(series: Series, stop: Stop) -> tuple[float, float]:
    """Read every pixel: a sample would miss the few bright ones that matter."""
    low, high = np.inf, -np.inf
    sides = [_SCAN_SIDE if letter in "YXS" else 1 for letter in series.axes]
    along = zip(series.array.shape, sides, strict=True)
    for window in product(*([slice(k, k + side) for k in range(0, n, side)] for n, side in along)):
        stop.checkpoint()
        values = read(series.array, window)
        if (values := values[np.isfinite(values)]).size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return low, high


def _misfit_of_dtype(series: Series, wanted: DTypeLike | None, stop: Stop) -> str | None:
    """Say how an integer type would spoil the image."""
    own = np.dtype(series.array.dtype)
    if wanted is None or np.dtype(wanted).kind not in "iu" or np.can_cast(own, wanted):
        return None
    (low, high), limits = _range(series, stop), np.iinfo(wanted)
    values = f"its {own.name} values of {low:g} to {high:g}"
    if low < limits.min - 0.5 or high > limits.max + 0.5:
        return f"{wanted} clips {values}"
    is_flattened = own.kind == "f" and 0 < high - low < _FEWEST_LEVELS
    return f"{wanted} leaves few levels of {values}" if is_flattened else None


def _has_all_filled_in(stored: SettingsFile) -> bool:
    """Tell a file of format 1 in which what was asked cannot be told from what was chosen."""
    names = ("axes", "weights", "spacing", "tile", "overlap", "dtype")
    return stored.format == 1 and all(getattr(stored.asked, name) for name in names)


def with_fitting_axes(
    series: Series, settings: Settings, stored: SettingsFile
) -> tuple[Series, Settings]:
    """Never let stored axes quietly give another meaning to those that a file names."""
    axes, own = settings.axes or series.axes, series.axes
    if axes == own or own in stored.file_axes:
        return series, settings
    difference = f"{stored.path.name} is for the axes {axes}, and this image has {own}"
    pairs = [(a, b) for a, b in zip(own, axes, strict=False) if a != b]
    has_same_channels = not any(set(pair) & set(CHANNEL_LETTERS) for pair in pairs)
    renamed = [a for a, _ in pairs if a in "TZCS"]
    if len(axes) == len(own) and not renamed:
        return series, settings
    serves = has_same_channels and set(settings.couple) <= set(own)
    if len(axes) == len(own) and serves and _has_all_filled_in(stored):
        return series.noted(f"{difference}, which are kept."), replace(settings, axes=None)
    is_described = any(
        c in CHANNEL_LETTERS or (c in series.scales and series.scales[c].step != 1) for c in renamed
    )
    if len(axes) != len(own) or (is_described and (stored.chosen or _has_all_filled_in(stored))):
        raise ValueError(f"{difference}. Say which to use with --axes.")
    return series.noted(f"{difference}, which are taken as {axes}."), settings


def _noise_warnings(series: Series, plan: Plan, stored: SettingsFile) -> Iterator[str]:
    layout, models = plan.layout, [check.trial.measured().model for check in plan.fit.checks]
    letters = [layout.axes[axis] for axis in layout.channel_axes]
    places = np.ndindex(*(layout.shape[axis] for axis in layout.channel_axes))
    for k, (place, channel, own) in enumerate(zip(places, plan.fit.channels, models, strict=True)):
        patches = _patches(series, layout.axes, dict(zip(letters, place, strict=True)))
        values = np.concatenate([patch[np.isfinite(patch)] for patch in patches]).astype(float)
        if channel.noise is None or own.is_noiseless or not values.size:
            continue
        expected, found = (np.sqrt(mean_variance(m, values)) for m in (channel.noise, own))
        if not found / _FAR <= expected <= found * _FAR:
            yield (
                f"The noise model in {stored.path.name} is far from the data's"
                f"{f' in channel {k}' * (len(models) > 1)}: it expects a sigma of {expected:.3g}, "
                f"and there is {found:.3g}. Use --noise auto to measure it."
            )


def _palette_warnings(series: Series) -> list[str]:
    if series.palette is None:
        return []
    steps = np.abs(np.diff(series.palette.astype(int))).sum(axis=0)
    note = "Its colour map gives near values unlike colours. If the values are no intensities, "
    return [note + "convert it to RGB first."] * bool(np.median(steps) > _SMOOTH_PALETTE)


def check_dtype(
    series: Series, settings: Settings, stored: SettingsFile | None, stop: Stop
) -> list[str]:
    """Warn of a dtype that would spoil the image; refuse it if it is from `stored`."""
    misfit = _misfit_of_dtype(series, settings.dtype, stop)
    if misfit and stored:
        raise ValueError(
            f"{stored.path.name} does not suit this image: the dtype {misfit}. Say which to use "
            "with --dtype."
        )
    return [f"The dtype {misfit}."] * bool(misfit)


def stored_misfits(series: Series, plan: Plan, stored: SettingsFile, edited: Set[str]) -> list[str]:
    """Warn of a stored noise model or spacing that is not the image's, unless it was `edited`."""
    asked, notes = stored.asked, list[str]()
    if "noise" not in edited and asked.noise not in ("auto", None):
        notes += _noise_warnings(series, plan, stored)
    own = spacing_of(series.scales, plan.settings.couple)
    is_comparable = "spacing" not in edited and len(own or ()) == len(asked.spacing or ()) > 0
    if is_comparable and not np.allclose(own or 1, asked.spacing or 1, 0.05):
        notes.append(f"{stored.path.name} has the spacing {asked.spacing}, and this image {own}.")
    return notes


def plan_recipe(
    series: Series,
    settings: Settings,
    stored: SettingsFile | None,
    flags: frozenset[str],
    stop: Stop,
) -> tuple[Series, Plan]:
    """Plan one series as it was before, if `stored` knows it, and else check that all suits it.

    `settings` are those of `stored`, but for the options in `flags`.
    """
    if stored and settings == stored.asked and (chosen := stored.chosen.get(image_digest(series))):
        return plan_series(series, chosen, stop)
    if stored and "axes" not in flags:
        series, settings = with_fitting_axes(series, settings, stored)
    notes = check_dtype(series, settings, None if "dtype" in flags else stored, stop)
    series, plan = plan_series(series.noted(*notes, *_palette_warnings(series)), settings, stop)
    return series.noted(*stored_misfits(series, plan, stored, flags) if stored else ()), plan
