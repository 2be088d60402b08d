"""Which image the panel works on, what its axes mean, and in which mode."""

from functools import partial

from napari.layers import Image

from ...jobs.misfits import with_fitting_axes
from ...options.settings import AUTO
from ...options.settings_file import SettingsFile
from ...options.suggest import suggest_mode
from ..inputs.axes import guess_axes, hint_on_axes, stated_axes
from ..inputs.channels import fellows
from ..inputs.image import images_in, is_our_result
from ..inputs.picture import Picture
from ..layers.result_layers import ResultLayers
from .display import Chosen
from .words import describe_calibration, describe_image


class Selection:
    """Follows the layer list, and remembers the user's corrections for each picture."""

    def __init__(self, result_layers: ResultLayers) -> None:
        self.layer: Image | None = None
        self.all_channels = True
        self.stored: SettingsFile | None = None  # that the panel was last filled from
        self._result_layers, self._viewer = result_layers, result_layers.viewer
        self._picture: Picture | None = None
        self._modes: dict[str, str] = {}  # set by hand, for images with such axes
        self._unplaced_mode: str | None = None  # set before there was an image

    def follow_selection(self) -> None:
        """Take the selected image, or the one that a selected result was made from."""
        layers, originals = self._viewer.layers, self._result_layers.originals
        selected = [self._result_layers.original_of(a) for a in layers if a in layers.selection]
        images = [layer for layer in selected if layer is not None]
        if images and self.layer not in images:
            self.layer = images[0]
        elif self.layer not in originals:
            self.layer = max(
                reversed(originals), key=self._result_layers.is_on_screen, default=None
            )
        if self.layer is None:
            self._picture = None

    @property
    def images(self) -> tuple[tuple[str, Image], ...]:
        """The layers that can be chosen, with their names."""
        return tuple((layer.name, layer) for layer in self._result_layers.originals)

    @property
    def focus(self) -> Image:
        """The chosen layer, which there must be."""
        if self.layer is None:
            raise ValueError("Open an image first, or try File > Open Sample > TV-Stokes.")
        return self.layer

    @property
    def channels(self) -> list[Image]:
        """Every layer of the chosen picture."""
        return fellows(self.focus, self._result_layers.channels(self.focus), self._corrections[0])

    @property
    def picture(self) -> Picture:
        """The layers that a press of Denoise acts on."""
        layers = self.channels if self.all_channels else [self.focus]
        if self._picture is None or not self._picture.is_of(layers):
            self._picture = Picture(layers, self.stored)
        return self._picture

    def forget_pixels(self) -> None:
        """Measure afresh, as the pixels may have changed."""
        self._picture = None

    @property
    def _corrections(self) -> tuple[str | None, str | None]:
        axes, couple = self._result_layers.corrections.get(self.focus, (None, None))
        return axes if axes and len(axes) == self.focus.ndim else None, couple

    def correct(self, *, axes: str | None = None, couple: str | None = None) -> None:
        """Keep what the user has said of the axes or the mode."""
        self._unplaced_mode = couple if self.layer is None else None
        if self.layer is None:
            return
        before, stated = self._corrections, self._stated()
        for layer in self._result_layers.channels(self.focus):
            self._result_layers.corrections[layer] = axes or before[0], couple or before[1]
        if couple:
            self._modes[stated] = couple

    def take(self, stored: SettingsFile) -> list[str]:
        """Take the mode of a settings file, and its axes if they fit; say what is amiss."""
        self.stored, self._picture, axes = stored, None, stored.asked.axes
        own, notes = None, []
        if axes and self.layer is not None:
            own = axes.removesuffix("S") if self.layer.rgb else axes
            own = own.replace("C", "") if len(self.channels) > 1 else own
            try:
                if header := self.picture.sources[0].header:
                    series, kept = with_fitting_axes(header.series, stored.asked, stored)
                    notes, own = [*series.notes[len(header.series.notes) :]], kept.axes and own
                if own and len(own) != self.layer.ndim:
                    raise ValueError(f"Its axes {axes} do not fit this image, and were not taken.")
            except ValueError as refusal:
                own, notes = None, [str(refusal)]
        self.correct(axes=own, couple=stored.asked.couple)
        return notes

    def drop_stored(self) -> None:
        """Check images against the last settings file no longer."""
        self.stored = self._picture = None

    def _stated(self) -> str:
        header = self.picture.sources[0].header
        return self._corrections[0] or stated_axes(self.focus, header, self._viewer)

    def describe(self) -> Chosen:
        """Settle the axes and the mode."""
        images = self.images
        if self.layer is None:
            return Chosen(images, couple=self._unplaced_mode or AUTO)
        if self._unplaced_mode:
            self.correct(couple=self._unplaced_mode)
        (axes, couple), stated = self._corrections, self._stated()
        source, count = self.picture.sources[0], len(self.channels)
        rgb, shape = "S" if source.is_rgb else "", source.shape[: source.ndim]
        guess = partial(guess_axes, stated, shape, is_channel=count > 1)
        suggested = suggest_mode(
            stated, shape, source.scales((axes or guess("YX")) + rgb), bool(axes)
        )
        is_set = (couple or self._modes.get(stated)) not in (None, AUTO)
        is_open = not (axes or is_set) and suggested == "YX"
        result = self._result_layers.result_of(self.layer)
        if result and result.run.source.shape == source.shape and not (axes or couple):
            axes = (result.run.settings.axes or "")[: source.ndim]
            couple = result.run.settings.couple
        couple = couple or self._modes.get(stated) or AUTO
        couple = suggested if couple == AUTO else couple
        axes = axes or guess(couple)
        calibration = describe_calibration(source.scales(axes + rgb), axes)
        hint = hint_on_axes(axes, shape) if is_open and couple == "YX" else ""
        chosen = Chosen(
            images, self.layer, count, axes, shape, couple, suggested, calibration, hint
        )
        chosen = chosen._replace(
            is_mode_set=is_set,
            can_reopen=source.lacks_what_its_file_has and result is None,
            is_denoised=is_our_result(source.path),
            folder=source.path and source.path.parent,
        )
        if source.header and len(others := images_in(source.path)) > 1:
            return chosen._replace(
                in_file=tuple(map(describe_image, others)), number=source.header.number
            )
        return chosen
