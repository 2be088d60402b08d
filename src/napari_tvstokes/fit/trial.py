"""Try a channel's pipeline on a few crops, and back off if it does harm."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, convert
from ..base.windows import Window
from ..noise.faults import without_gross_faults
from ..noise.model import NoiseModel
from ..options.fitted import Parameters
from ..options.mode import Mode
from ..pipeline.pipeline import Request
from ..solver.weights import NO_SMOOTHING, rounded, with_strength
from ..verdict.judge import LEAST_TOLD, MOST_ASSUMED, judge, loses_light, plane_sums
from ..verdict.sums import Sums, sums_of, total
from .build import build_pipeline
from .sample import Sample

# Of the crops that are tried, from the emptiest to the busiest. Without 1.0 they are a fair sample.
_RANKS_OF_PLANES, _RANKS_OF_VOLUMES = (1.0, 0.9, 0.7, 0.5, 0.3, 0.1), (1.0, 0.75, 0.25)
_CROP_SIDE = 64
_STEP_BACK, _MOST_STEPS_BACK = 0.6, 6
_MOST_ROUNDED = 0.02  # of the light; below the verdict's limit, as a sample can be off


def _crop_windows(shape: tuple[int, ...]) -> list[Window]:
    """Cover a window with crops of one shape."""
    along = []
    for length in shape[-2:]:
        side = min(_CROP_SIDE, length)
        starts = np.linspace(0, length - side, round(length / side)).astype(int)
        along.append([slice(start, start + side) for start in starts])
    return [(slice(None),) * (len(shape) - 2) + pair for pair in product(*along)]


def _harms(crops: list[Sums]) -> bool:
    """Judge crops together: what happens in one part of them is no reason to change the whole."""
    return bool(judge({(): total(crops)._replace(worst=0)}, "").alarms)


def _without_busiest(crops: list[Sums]) -> list[Sums]:
    return crops[1:] if len(crops) > 2 else crops


def _total_variation(pixels: Array) -> float:
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.abs(np.diff(pixels[..., ::2, ::2], axis=-1))
        return float(steps[np.isfinite(steps)].sum(dtype=np.float64))


def untouched_share(sums: Sums) -> float:
    """Return the share of the pixels from which next to nothing was removed."""
    return sums.untouched / (sums.pixels or 1)


class BackedOff(NamedTuple):
    """The parameters at which a trial ended, and their sums."""

    parameters: Parameters
    sums: Sums
    was_harmful: bool  # whether the weights had to be lowered for that


class Trial:
    """A few small crops of one channel, the busiest first."""

    def __init__(self, sample: Sample, axes: str) -> None:
        self._sample, self._axes = sample, axes
        windows = [] if sample.is_alpha else sample.crops(axes)
        variations = [
            (_total_variation(window.pixels[part]), number, part)
            for number, window in enumerate(windows)
            for part in _crop_windows(window.pixels.shape)
        ]
        ranked = sorted((each for each in variations if each[0]), key=lambda each: each[0])
        ranks = _RANKS_OF_PLANES if len(axes) == 2 else _RANKS_OF_VOLUMES
        picked = dict.fromkeys(round(rank * (len(ranked) - 1)) for rank in ranks if ranked)
        self._places = [ranked[k][1:] for k in picked]
        # Copies, so that the sample's larger windows can be freed.
        self._crops = [
            windows[number]._replace(pixels=windows[number].pixels[part].copy())
            for number, part in self._places
        ]

    @cached_property
    def _without_faults(self) -> list[Array]:
        """The crops without hot pixels. A crop alone has too few to tell them from photons."""
        windows = np.array([pixels for pixels, _ in self._sample.crops(self._axes)], np.float64)
        planes = list(windows.reshape(-1, *windows.shape[-2:]))
        mended = np.reshape(without_gross_faults(planes), windows.shape)
        return [mended[number][part].copy() for number, part in self._places]

    def _denoised(self, chosen: Parameters, mode: Mode, request: Request) -> list[Array]:
        pipeline = build_pipeline(chosen, mode)
        return [pipeline.run(crop.block(pipeline, request)).image for crop in self._crops]

    def sums(
        self, chosen: Parameters, mode: Mode, request: Request, dtype: np.dtype | None = None
    ) -> list[Sums]:
        """Denoise the crops, which have no neighbours in time, and return the sums of each."""
        results = self._denoised(chosen, mode, request)
        return self._compared(
            results if dtype is None else [convert(r, dtype) for r in results], chosen
        )

    def _compared(self, written: list[Array], chosen: Parameters) -> list[Sums]:
        noises = [chosen.noise and crop.noise_of_planes(chosen.noise) for crop in self._crops]

        def against(inputs: list[Array], removes_outliers: bool) -> list[Sums]:
            compare = partial(plane_sums, removes_outliers=removes_outliers)
            return [total(planes) for planes in map(compare, inputs, written, noises)]

        found = against([crop.pixels for crop in self._crops], removes_outliers=False)
        # A hot pixel's light is no loss. It is left out of all crops or none, as they are added up.
        if chosen.parts.outliers and loses_light(total(found), errors=1):
            return against(self._without_faults, removes_outliers=True)
        return found

    def backed_off(
        self, chosen: Parameters, mode: Mode, request: Request, *, may_keep_outliers: bool
    ) -> BackedOff:
        """Weaken an automatic choice until it passes; in the end, to nothing."""
        steps = 0
        while _harms(crops := self.sums(chosen, mode, request)):
            # One bead must not decide for all the rest.
            if chosen.weights == NO_SMOOTHING or not _harms(_without_busiest(crops)):
                break
            if loses_light(total(crops)) and chosen.parts.outliers and may_keep_outliers:
                chosen = replace(chosen, parts=replace(chosen.parts, outliers=False))
                continue
            steps += 1
            weaker = rounded(with_strength(chosen.weights, _STEP_BACK))
            chosen = replace(chosen, weights=weaker if steps <= _MOST_STEPS_BACK else NO_SMOOTHING)
        return BackedOff(chosen, total(crops), steps > 0)

    def loses_by_rounding(self, chosen: Parameters, mode: Mode, dtype: np.dtype) -> bool:
        """Tell whether rounding the result to a type would change its light."""
        exact = self._denoised(chosen, mode, Request())
        written = [convert(each, dtype) for each in exact]
        errors = (np.where(np.isfinite(a), a - b, 0) for a, b in zip(exact, written, strict=True))
        pairs = zip(self._compared(written, chosen), errors, strict=True)
        rounding = [sums._replace(lost=float(error.sum(dtype=float))) for sums, error in pairs]
        return loses_light(total(_without_busiest(rounding)), share=_MOST_ROUNDED)

    def allowance(self, given: NoiseModel | None, measured: NoiseModel) -> float:
        """Return the factor on the bound if the noise has the measured spectrum, not the given."""
        volumes = (pixels.reshape(-1, *pixels.shape[-2:]) for pixels, _ in self._crops)
        planes = [plane for volume in volumes for plane in volume]
        stated = total(sums_of(plane, plane, given) for plane in planes)
        found = total(sums_of(plane, plane, measured) for plane in planes)
        factor = found.bound / stated.bound if stated.bound else 1.0
        is_refuted = LEAST_TOLD * found.bound < found.assumed < stated.assumed / MOST_ASSUMED**2
        return factor if is_refuted else max(factor, 1.0)
