"""The one verdict on a channel, from the sums of its planes."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.messages import Message, prefixed
from ..noise.faults import without_gross_faults
from ..noise.model import NoiseModel, in_plane
from .sums import PlaneIndex, Sums, beyond_chance, sums_of, total

# Each is an rms, over the most that the noise can be. At strength 1 the real frames stay under 1.1
# and 0.3. A result becomes worse than its input at about 1.35, or 0.7 if its detail is a pattern.
_MOST_REMOVED, _MOST_RESEMBLING, MOST_ASSUMED = 1.3, 0.5, 2.0
_MOST_LOST, _LEAST_LIGHT = 0.05, 0.3  # of the light; sigmas, as an even field hides its baseline
_ALL_OF_IT, _UNEVEN = 0.75, 1.3  # of the bound, rms, that goes with noise; variance between planes
LEAST_TOLD = 0.4  # of the bound, that a model's variance explains if it has found the noise
_CORRUPT, _NEARLY_ALL = 100.0, 0.9  # times the variance; of the pixels
_MOST_NAMED = 6  # planes, or runs of them
_MOST_CHANNELS, _FEWEST_CYCLES = 6, 4
_LEAST_BEAT, _LEAST_RHYTHM = 0.1, 5.0  # of the light; times the change from cycle to cycle

_OVERSTATED = "Faint structure may be lost: the noise that is set is over twice that in the image."
_ALL_GRAIN = "The data{} may be corrupt: they have far more grain than the rest, which stays."
_INTERLEAVED = (
    "The planes' brightness repeats every {0} planes, as if {0} channels were interleaved. If so, "
    "give them an axis of their own and name it C, so that each gets its own noise model."
)


class QualityWarning(UserWarning):
    """Denoising may harm an image, or could do little for it."""


class Verdict(NamedTuple):
    """What was done to a channel. Records store these fields."""

    removed: float = 0.0  # rms, over the most that the noise can be
    light_kept: float = 1.0
    resemblance: float = 0.0  # the correlation of what was removed with the result's detail
    alarms: tuple[str, ...] = ()  # of harm, each a sentence
    doubts: tuple[str, ...] = ()  # why less was done than a user may expect

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that a user is told."""
        return *self.alarms, *self.doubts


def _light_above_background(sums: Sums) -> float:
    """Return the mean light of a pixel. A background within the noise of zero is light too."""
    mean, sigma = sums.light / sums.pixels, math.sqrt(sums.bound / sums.pixels)
    if 0 <= sums.darkest < 2 * sigma:
        return max(mean, 1e-3 * sigma)
    return max(mean - sums.darkest, _LEAST_LIGHT * sigma)


def loses_light(sums: Sums, least: float = 0, share: float = _MOST_LOST, errors: float = 2) -> bool:
    """Tell whether the light changed by a share of itself or `least`, and some standard errors."""
    if not sums.pixels:
        return False
    light = sums.pixels * max(_light_above_background(sums), least)
    return abs(sums.lost) > max(share * light, errors * math.sqrt(sums.bound))


def _light_kept(sums: Sums, least: float = 0) -> float:
    """Return the share of the input's light above the background that the result has."""
    return max(1 - sums.lost / sums.pixels / max(_light_above_background(sums), least), 0.0)


def _sign_of_structure(sums: Sums, factor: float) -> str:
    """Say how what was removed is more than noise; nothing if it is not."""
    bound = factor * beyond_chance(sums.bound, sums.bound_variance)
    for where, power in (("", sums.removed / bound), ("in places, ", sums.worst / factor)):
        if (removed := math.sqrt(power)) > _MOST_REMOVED:
            times = f"{removed:.1f} times as strong as" if removed < 100 else "far stronger than"
            return f"{where}what is removed is {times} the image's noise"
    is_resembling = sums.resembling > _MOST_RESEMBLING**2 * bound
    return "what is removed resembles the image" if is_resembling else ""


def _bounded_by_the_rest(planes: dict[PlaneIndex, Sums]) -> dict[PlaneIndex, Sums]:
    """Where much of the finest detail stayed, it is no noise: go by what other planes lose."""
    usual = max(np.median([s.removed / s.assumed for s in planes.values() if s.assumed] or 0), 1)
    is_told = np.median([s.assumed / s.bound for s in planes.values()]) > LEAST_TOLD
    bounded = {}
    for plane, sums in planes.items():
        bound = _UNEVEN * usual * sums.assumed
        if bound and is_told and max(bound, sums.removed / _ALL_OF_IT**2) < sums.bound:
            bounded[plane] = sums._replace(bound=bound, bound_variance=0.0)
    return planes | bounded


def _where(found: list[PlaneIndex], axes: str, judged: int) -> str:
    """Name planes by their indices, from 0, unless they are all that were judged."""
    if len(found) in (0, judged):
        return ""
    names = []
    for _, run in groupby(enumerate(found), lambda pair: (pair[1][:-1], pair[1][-1] - pair[0])):
        first, *others = (plane for _, plane in run)
        place = " ".join(map("{} {}".format, axes, first)) if len(axes) > 1 else str(first[0])
        names.append(f"{place} to {others[-1][-1]}" if others else place)
    more = f" and others, {len(found)} in all" if len(names) > _MOST_NAMED else ""
    return f" in plane{'s' * (len(found) > 1)} {', '.join(names[:_MOST_NAMED])}{more}"


def _interleaved(planes: dict[PlaneIndex, Sums], light: float) -> tuple[str, ...]:
    """Say if planes are far more like those a few on than like the next."""
    means = np.array([sums.light / sums.pixels for sums in planes.values()])
    for period in range(2, min(_MOST_CHANNELS, len(means) // _FEWEST_CYCLES) + 1):
        beat, change = (np.abs(means[lag:] - means[:-lag]).mean() for lag in (1, period))
        if beat > max(_LEAST_BEAT * light, _LEAST_RHYTHM * change):
            return (_INTERLEAVED.format(period),)
    return ()


def _corrupt(planes: dict[PlaneIndex, Sums], axes: str) -> tuple[str, ...]:
    """Name planes that are all grain, far beyond that of the others and what the model expects."""
    usual = np.median([sums.bound / sums.pixels for sums in planes.values()])
    found = [
        plane
        for plane, sums in planes.items()
        if sums.bound > _CORRUPT * max(usual * sums.pixels, sums.assumed)
        and sums.untouched > _NEARLY_ALL * sums.pixels
    ]
    return (_ALL_GRAIN.format(_where(found, axes, len(planes))),) if found else ()


def judge(planes: dict[PlaneIndex, Sums], axes: str, allowance: float | None = None) -> Verdict:
    """Judge planes counted along `axes`; a noise that was set has a factor on its bound."""
    planes = {plane: sums for plane, sums in sorted(planes.items()) if sums.pixels}
    if not planes:
        return Verdict()
    whole, alarms, factor = total(planes.values()), [], allowance or 1.0
    bounded = _bounded_by_the_rest(planes).items()
    harmed = {plane: sums for plane, sums in bounded if _sign_of_structure(sums, factor)}
    if sign := _sign_of_structure(total(harmed.values()) if harmed else whole, factor):
        alarms.append(f"Structure is being lost{_where([*harmed], axes, len(planes))}: {sign}.")
    # Faint structure is too small a share of what was removed to show in any test of that.
    elif allowance and whole.assumed > MOST_ASSUMED**2 * allowance * whole.bound:
        alarms.append(_OVERSTATED)
    # An empty plane has next to no light, so it is measured against that of the others.
    light = _light_above_background(whole)
    changed = [] if loses_light(whole) else [k for k, s in planes.items() if loses_light(s, light)]
    if changed or loses_light(whole):
        shares = [_light_kept(planes[k], light) for k in changed] or [_light_kept(whole)]
        kept = " to ".join(dict.fromkeys(f"{end(shares):.0%}" for end in (min, max)))
        where = _where(changed, axes, len(planes))
        alarms.append(f"The result has {kept} of the light above the background{where}.")
    bound = factor * beyond_chance(whole.bound, whole.bound_variance)
    return Verdict(
        round(math.sqrt(whole.removed / bound), 3),
        round(_light_kept(whole), 4),
        round(math.sqrt(whole.resembling / (whole.removed or 1)), 3),
        tuple(alarms),
        _corrupt(planes, axes) + (_interleaved(planes, light) if len(axes) == 1 else ()),
    )


def plane_sums(
    before: Array, after: Array, noise: NoiseModel | None, *, removes_outliers: bool
) -> list[Sums]:
    """Compare each plane of a block with its result."""
    found = []
    for index in np.ndindex(before.shape[:-2]):
        own = noise and in_plane(noise, index)
        sums = sums_of(before[index], after[index], own)
        if removes_outliers and loses_light(sums, errors=0):  # a hot pixel's light is no loss
            (mended,) = without_gross_faults([before[index].astype(np.float64)])
            sums = sums_of(mended, after[index], own)
        found.append(sums)
    return found


def describe_verdict(verdict: Verdict) -> str:
    """Return the figures behind a verdict."""
    return (
        f"What is removed is {verdict.removed:.0%} as strong as the image's noise, "
        f"and {verdict.light_kept:.1%} of the light is kept."
    )


def warnings_in(verdicts: Sequence[Verdict], names: Sequence[str] = ()) -> list[str]:
    """Say what the verdicts found, and in which channels if there are several."""
    found = defaultdict[str, list[str]](list)
    for number, verdict in enumerate(verdicts):
        # One with a remedy stays apart, for each front end to word.
        apart = [text for text in verdict.warnings if isinstance(text, Message)]
        together = " ".join(text for text in verdict.warnings if text not in apart)
        for text in filter(None, (together, *apart)):
            name = names[number] if len(names) == len(verdicts) else ""
            found[text].append(name or str(number))
    if len(verdicts) == 1:
        return list(found)
    return [prefixed(f"Channel {', '.join(which)}: ", text) for text, which in found.items()]
