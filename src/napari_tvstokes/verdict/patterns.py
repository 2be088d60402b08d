"""Tell what is neither sample nor noise: shifts of the scan, fine stripes, and drawn masks."""

from collections.abc import Sequence
from itertools import starmap

import numpy as np
from numpy.fft import fftfreq, irfft2, rfft2, rfftfreq

from ..base.arrays import Array
from ..base.messages import Change, Message
from ..kernels.smooth import smooth
from ..noise.stripes import scaled_plane, usual_column_step

_LEAST_SIDE = 24
_MOST_ENLARGED = 8  # times; with larger blocks, the image is a drawing
_LEAST_COMB, _LEAST_SLANT = 0.7, 1.5  # pixels
_BEYOND_CHANCE = 8.0  # standard errors
_FINE, _COARSER = 1 / 4.4, 1 / 8  # cycles a pixel
# Of the variance; times the mean power. The real frames reach 0.2% and 150 together.
_LEAST_SHARE, _LEAST_PROMINENCE = 0.004, 250
_ON_A_STRIPED_AXIS = 25  # times its median power, which chance does not reach
# The real frames without stripes stay under these; ``benchmarks/stripes.py`` counts them.
_OFFSETS_BY_CHANCE, _FAINTEST_OFFSETS = 3.0, 0.15
_GRATING = (
    "The image has a regular pattern with a period of {:.1f} pixels, like the stripes of raw SIM "
    "frames or a Bayer mosaic. Denoising weakens it, so reconstruct or split the colours first."
)
_COMBED = (
    "Odd and even rows seem shifted against each other, as by a bidirectional scan. "
    "Align them first for a cleaner result."
)
_SLANTED = (
    "Each slice seems shifted by about {:.0f} pixels, as in a stack that is not deskewed. "
    "Deskew it first to gain more from its neighbours."
)


def _usable(images: Sequence[Array]) -> list[Array]:
    whole = (a for a in images if min(a.shape[-2:]) >= _LEAST_SIDE and np.isfinite(a).all())
    return [((a - a.mean(dtype=np.float64)) / np.ptp(a)).astype(np.float32) for a in whole]


def comb_warnings(planes: Sequence[Array]) -> tuple[str, ...]:
    """Say if each row differs from those beside it as if it were shifted, to and fro."""
    products, power = [], 0.0
    for plane in _usable(planes):
        soft = smooth(plane, (0.0, 1.5))
        above, row, below = soft[:-2], soft[1:-1], soft[2:]
        slope = np.gradient(above + 2 * row + below, axis=-1) / 4
        along = ((row - (above + below) / 2) * slope).astype(np.float64).sum(axis=-1)
        products.append(along[:-1:2] - along[1::2])
        power += float(np.sum(slope**2, dtype=np.float64))
    pairs = np.concatenate([[0.0], *products])
    least = max(_LEAST_COMB * power, _BEYOND_CHANCE * np.sqrt(np.sum((pairs - pairs.mean()) ** 2)))
    return (_COMBED,) if abs(pairs.sum()) > least else ()


def _has_column_offsets(plane: Array, usable: Array) -> bool:
    step, by_chance = usual_column_step(plane, usable)
    grain = np.abs(np.diff(np.diff(plane, axis=0), axis=1))[usable[1:, 1:]]  # offsets cancel in it
    return step > max(_OFFSETS_BY_CHANCE * by_chance, _FAINTEST_OFFSETS * np.median(grain)) > 0


def offset_warnings(planes: Sequence[Array]) -> tuple[str, ...]:
    """Say if most rows or columns of most planes stand out along their whole length."""
    scaled = [scaled_plane(plane)[:2] for plane in planes if min(plane.shape) >= _LEAST_SIDE]
    scaled = [pair for pair in scaled if pair[1].mean() > 0.5]
    views = {"rows": [(p.T.copy(), usable.T) for p, usable in scaled], "columns": scaled}
    found = [
        lines
        for lines, each in views.items()
        if sum(starmap(_has_column_offsets, each)) > len(each) / 2
    ]
    if not found:
        return ()
    remedy = Change({"stripes": "both" if found[1:] else found[0]}, "if they are not the sample's")
    return (Message(f"The image has stripes along its {' and '.join(found)}.", remedy),)


def grating_warnings(planes: Sequence[Array]) -> tuple[str, ...]:
    """Say if most planes have a strong line in their spectrum, and not as an overtone."""
    usable, periods = _usable(planes), []
    for plane in usable:
        tapered = plane * np.outer(*map(np.hanning, plane.shape)).astype(np.float32)
        frequency = np.hypot(fftfreq(len(plane))[:, None], rfftfreq(plane.shape[1])).ravel()
        power = np.abs(rfft2(tapered)) ** 2 / np.sum(tapered**2) * 4.5  # the taper's loss
        # Offsets of whole lines raise all of an axis, and odd against even lines its end.
        for axes in (power[:2], power[-1:], power[:, :2].T):
            axes -= _ON_A_STRIPED_AXIS * np.median(axes, axis=1, keepdims=True)
        ends = np.s_[[-1, 0, 1], -2:], np.s_[len(plane) // 2 - 1 : len(plane) // 2 + 3, :2]
        in_both = min(power[end].max() for end in ends)  # as in a mosaic
        for end in ends:
            power[end] = np.minimum(power[end], in_both)
        power = power.ravel()
        peak = np.argmax(power * (frequency > _COARSER))
        is_strong = power[peak] > max(_LEAST_SHARE * plane.size, _LEAST_PROMINENCE)
        if is_strong and frequency[peak] > _FINE:
            periods.append(1 / frequency[peak])
    return (_GRATING.format(np.median(periods)),) if len(periods) > len(usable) / 2 else ()


def _has_lone_steps(planes: Array) -> bool:
    """Tell whether most steps are flat on both sides, along rows and along columns."""
    for rows in (planes, planes.swapaxes(-2, -1)):
        steps = (rows[..., 1:] != rows[..., :-1]) & np.isfinite(rows[..., 1:])
        if np.sum(steps[..., 1:-1] & ~steps[..., :-2] & ~steps[..., 2:]) <= steps.sum() / 2:
            return False
    return True


def _is_repeated_photograph(plane: Array) -> bool:
    """Tell an image that was enlarged by repeating its pixels, whose steps stand alone too."""
    original = np.nan_to_num(plane)
    for _ in "YX":
        starts = np.flatnonzero((original[1:] != original[:-1]).any(axis=1)) + 1
        if 1 in np.diff(starts):  # a line that is not repeated
            return False
        original = original[np.r_[0, starts]].T
    is_plausible = original.size * _MOST_ENLARGED**2 >= plane.size
    return is_plausible and not _has_lone_steps(original)


def is_drawn(planes: Array) -> bool:
    """Tell a mask of 0 and 255, or labels, which are flat on both sides of most of their steps."""
    if ((planes == 0) | (planes == 255)).all():
        return True
    return _has_lone_steps(planes) and not any(map(_is_repeated_photograph, planes))


def slant_warnings(volumes: Sequence[Array]) -> tuple[str, ...]:
    """Say if most slices match the next one best at one and the same shift."""
    found = []
    for volume in _usable(volumes):
        spectra = rfft2(smooth(volume, (1.5, 1.5)) - smooth(volume, (6.0, 6.0)))
        shape = np.array(volume.shape[1:])
        for match in irfft2(spectra[1:] * spectra[:-1].conj(), volume.shape[1:]):
            peak = np.unravel_index(match.argmax(), match.shape)
            found.append((peak + shape // 2) % shape - shape // 2)
    if len(found) < 4:
        return ()
    typical = np.median(found, axis=0)
    size = float(np.hypot(*typical))
    agree = np.hypot(*(found - typical).T) <= size / 3
    return (_SLANTED.format(size),) if size >= _LEAST_SLANT and agree.mean() > 2 / 3 else ()
