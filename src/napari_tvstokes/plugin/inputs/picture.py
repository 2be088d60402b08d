"""One picture, in one layer or split into several, planned as a whole."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ...base.layout import check_has_axes
from ...base.lazy_array import stacked
from ...base.source import ArraySource, read
from ...base.units import Scale, spacing_of
from ...base.workers import Stop
from ...fit.channel import ChannelFit
from ...formats.series import Series
from ...jobs.misfits import dtype_warnings, stored_misfits
from ...options.settings import Settings
from ...options.settings_file import SettingsFile
from ...options.suggest import with_mode
from ...stack.plan import ChannelPlan
from ...stack.planning import StackFit, fit_stack
from .axes import guess_axes, stated_axes
from .image import Source
from .placement import lie_together


class Fits(NamedTuple):
    """How one pyramid level is denoised."""

    joint: StackFit  # of all channels as one hyperstack
    each: tuple[StackFit, ...]  # of each layer, giving the same pixels
    notes: tuple[str, ...]  # on a settings file that does not suit the picture


def channel_axis(source: Source, axes: str) -> int:
    """Return where split channels go among a layer's axes: as in the file, or as in ImageJ."""
    in_file = source.header.series.axes if source.header else ""
    if "C" in in_file and in_file.replace("C", "") == axes:
        return in_file.index("C")
    return min(axes.index("Y"), axes.index("X"))


class Picture:
    """Remembers its fits, so that only a real change refits."""

    def __init__(self, layers: Sequence[Image], stored: SettingsFile | None = None) -> None:
        self.layers, self.sources, self.stored = tuple(layers), tuple(map(Source, layers)), stored
        for layer in layers[1:]:
            if not lie_together(layers[0], layer):
                raise ValueError(
                    f"{layers[0].name} and {layer.name} differ in size or place, so they are not "
                    "channels of one picture. Denoise them one at a time."
                )
        self._fits: dict[tuple[int, Settings], tuple[tuple[ChannelFit, ...], tuple[str, ...]]] = {}
        self._fitting, self._scales = Lock(), dict[str, Scale]()
        self._previewed: dict[tuple[int, Settings], Fits] = {}  # the last one

    @property
    def is_split(self) -> bool:
        """Whether its channels are separate layers."""
        return len(self.sources) > 1

    @property
    def channel_names(self) -> tuple[str, ...]:
        """What the file calls its channels, if they are all there."""
        if (header := self.sources[0].header) is None:
            return ()
        names = header.series.channel_names
        return names if len(names) == len(self.sources) or "C" in header.letters else ()

    def is_of(self, layers: Sequence[Image]) -> bool:
        """Tell whether it still stands for these layers and their pixels."""
        return tuple(layers) == self.layers and all(s.data is s.layer.data for s in self.sources)

    def completed(self, settings: Settings, viewer: ViewerModel | None) -> Settings:
        """Fill in axes, spacing and dtype from the layers. The axes are those of one layer."""
        first = self.sources[0]
        stated = stated_axes(first.layer, first.header, viewer)
        guess = partial(guess_axes, stated, first.shape[: first.ndim], is_channel=self.is_split)
        shape = first.shape[: len(settings.axes or stated)]
        settings = with_mode(
            settings, stated, shape, first.scales(guess("YX") + "S" * first.is_rgb)
        )
        axes = settings.axes or guess(settings.couple)
        if first.is_rgb and len(axes) == first.ndim:
            axes += "S"
        if self.is_split and len(axes) == first.ndim + 1:
            axes = axes.replace("C", "")
        if len(axes) != len(first.shape):
            raise ValueError(
                f"The axes {axes} do not fit {first.layer.name}, which has {len(first.shape)}."
            )
        check_has_axes(axes + "C" * self.is_split, settings.couple)
        self._scales = first.scales(axes)  # for other threads, which must not ask the layer
        return replace(
            settings.calibrated(spacing_of(self._scales, settings.couple)),
            axes=axes,
            dtype=settings.dtype or (first.levels[0].dtype if first.is_rgb else None),
        )

    def file_axes(self, axes: str) -> str:
        """Take a layer's axes to those of its file, or else of all channels as one array."""
        first = self.sources[0]
        if first.header:
            pairs = zip(first.header.letters, axes, strict=True)
            meanings = {old: new for old, new in pairs if old != "S" or new != "C"}
            renamed = "".join(meanings.get(letter, letter) for letter in first.header.series.axes)
            if len(set(renamed)) == len(renamed):
                return renamed
        axis = channel_axis(first, axes)
        return f"{axes[:axis]}C{axes[axis:]}" if self.is_split else axes

    def _joined(self, settings: Settings, level: int) -> tuple[ArraySource, Settings]:
        arrays = [source.levels[level] for source in self.sources]
        if not self.is_split:
            return arrays[0], settings
        axes = settings.axes or ""
        axis = channel_axis(self.sources[0], axes)
        dtype = np.result_type(*(array.dtype for array in arrays))
        joined = stacked([partial(read, a) for a in arrays], arrays[0].shape, dtype, axis)
        return joined, replace(settings, axes=f"{axes[:axis]}C{axes[axis:]}")

    def fits_for_preview(self, settings: Settings, level: int, stop: Stop) -> Fits:
        """Return `fits`; the same while the settings stay, so that a movie's frames share work."""
        if (fits := self._previewed.get((level, settings))) is None:
            fits, outdated = self.fits(settings, level, stop), self._previewed
            self._previewed = {(level, settings): fits}
            for fit in (fit for each in outdated.values() for fit in each.each):
                fit.plan.release()
        return fits

    def fits(self, settings: Settings, level: int, stop: Stop) -> Fits:
        """Plan one level, for settings that are `completed`. Slow the first time; any thread."""
        if level:  # averaging has changed the noise, so what was given no longer holds
            settings = replace(settings, noise="auto", weights=None)
        array, of_all = self._joined(settings, level)
        key = level, replace(settings, strength=1.0)
        stored = self.stored.edited_to(settings) if self.stored and not level else None
        with self._fitting:
            channels, notes = self._fits.get(key, (None, ()))
            if stored and not channels:  # the checks that the command line makes
                series = Series(array, of_all.axes or "", scales=self._scales)
                series = replace(series, channel_names=self.channel_names)
                dtype_warnings(series, settings, stored, stop)
            frozen = stored.frozen_fit(settings) if stored else None
            joint = fit_stack(
                array, of_all, fitted=frozen, channels=channels, checkpoint=stop.checkpoint
            )
            if stored and not channels:
                notes = tuple(stored_misfits(series, joint.with_original_axes(), stored))
            self._fits[key] = joint.channels, notes
        if not self.is_split:
            return Fits(joint, (joint,), notes)
        layers = tuple(source.levels[level] for source in self.sources)
        return Fits(
            joint, tuple(_of_layer(joint, settings, layers, k) for k in range(len(layers))), notes
        )


def _of_layer(
    joint: StackFit, settings: Settings, layers: tuple[ArraySource, ...], number: int
) -> StackFit:
    """Return the fit of one of the layers that a joint fit was made for."""
    plan, channel = joint.plan, joint.channels[number]
    own = replace(settings, couple=plan.mode.couple, tile=plan.tile, overlap=plan.overlap)
    fit = fit_stack(layers[number], own, channels=(channel,))
    if not channel.parameters.loadings:
        return fit
    parts = fit.plan.fitted, fit.plan.layout, fit.plan.source_dtype, plan.token
    return replace(fit, plan=ChannelPlan(*parts, joint=plan, arrays=layers, number=number))
