"""Which image the panel works on, what its axes mean, and in which mode."""

from functools import partial
from typing import NamedTuple

from napari.layers import Image

from .experiment import Experiment, fellows
from .guess import guess_axes, stated_axes, suggest_mode
from .stage import Stage
from .words import describe_calibration


class Chosen(NamedTuple):
    """What the panel shows of the choice."""

    images: tuple[tuple[str, Image], ...]  # that can be chosen, with their names
    layer: Image | None = None
    channel_count: int = 1  # of layers that it is split into
    axes: str = ""
    shape: tuple[int, ...] = ()
    couple: str = "YX"
    suggested: str = "YX"
    calibration: str = ""


class Choice:
    """Follows the layer list, and remembers the user's corrections for each picture."""

    def __init__(self, stage: Stage) -> None:
        self.layer: Image | None = None
        self.all_channels = True
        self._stage, self._viewer = stage, stage.viewer
        self._experiment: Experiment | None = None
        self._modes: dict[str, str] = {}  # set by hand, for images with such axes
        self._unplaced_mode: str | None = None  # set before there was an image

    def follow_selection(self) -> None:
        """Take the selected image, or the one that a selected result was made from."""
        layers, originals = self._viewer.layers, self._stage.originals
        selected = [self._stage.original_of(a) for a in layers if a in layers.selection]
        images = [layer for layer in selected if layer is not None]
        if images and self.layer not in images:
            self.layer = images[0]
        elif self.layer not in originals:
            self.layer = max(reversed(originals), key=self._stage.is_on_screen, default=None)
        if self.layer is None:
            self._experiment = None

    @property
    def images(self) -> tuple[tuple[str, Image], ...]:
        """The layers that can be chosen, with their names."""
        return tuple((layer.name, layer) for layer in self._stage.originals)

    @property
    def focus(self) -> Image:
        """The chosen layer, which there must be."""
        if self.layer is None:
            raise ValueError("Open an image first, or try File > Open Sample > TV-Stokes.")
        return self.layer

    @property
    def channels(self) -> list[Image]:
        """Every layer of the chosen picture."""
        return fellows(self.focus, self._stage.channels(self.focus), self._corrections[0])

    @property
    def experiment(self) -> Experiment:
        """The layers that a press of Denoise acts on."""
        layers = self.channels if self.all_channels else [self.focus]
        if self._experiment is None or not self._experiment.is_of(layers):
            self._experiment = Experiment(layers)
        return self._experiment

    def forget_pixels(self) -> None:
        """Measure afresh, as the pixels may have changed."""
        self._experiment = None

    @property
    def _corrections(self) -> tuple[str | None, str | None]:
        axes, couple = self._stage.corrections.get(self.focus, (None, None))
        return axes if axes and len(axes) == self.focus.ndim else None, couple

    def correct(self, *, axes: str | None = None, couple: str | None = None) -> None:
        """Keep what the user has said of the axes or the mode."""
        self._unplaced_mode = couple if self.layer is None else None
        if self.layer is None:
            return
        before, stated = self._corrections, self._stated()
        for layer in self._stage.channels(self.focus):
            self._stage.corrections[layer] = axes or before[0], couple or before[1]
        if couple:
            self._modes[stated] = couple

    def take(self, axes: str | None, couple: str) -> bool:
        """Take the mode of a settings file, and its axes; tell whether those fit."""
        own = None
        if axes and self.layer is not None:
            own = axes.removesuffix("S") if self.layer.rgb else axes
            own = own.replace("C", "") if len(self.channels) > 1 else own
            own = own if len(own) == self.layer.ndim else ""
        self.correct(axes=own or None, couple=couple)
        return own != ""

    def _stated(self) -> str:
        header = self.experiment.sources[0].header
        return self._corrections[0] or stated_axes(self.focus, header, self._viewer)

    def describe(self) -> Chosen:
        """Settle the axes and the mode."""
        images = self.images
        if self.layer is None:
            return Chosen(images, couple=self._unplaced_mode or "YX")
        if self._unplaced_mode:
            self.correct(couple=self._unplaced_mode)
        (axes, couple), stated = self._corrections, self._stated()
        source, count = self.experiment.sources[0], len(self.channels)
        rgb, shape = "S" * source.is_rgb, source.shape[: source.ndim]
        guess = partial(guess_axes, stated, shape, is_channel=count > 1)
        suggested = suggest_mode(stated, shape, source.scales((axes or guess("YX")) + rgb))
        result = self._stage.result_of(self.layer)
        if result and result.run.source.shape == source.shape and not (axes or couple):
            axes, couple = (
                (result.run.settings.axes or "")[: source.ndim],
                result.run.settings.couple,
            )
        couple = couple or self._modes.get(stated) or suggested
        axes = axes or guess(couple)
        calibration = describe_calibration(source.scales(axes + rgb), axes)
        return Chosen(images, self.layer, count, axes, shape, couple, suggested, calibration)
