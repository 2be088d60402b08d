"""The orientation of fibres and edges in every plane of a stack."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.source import ImageLike, unmasked_source
from ..base.windows import Window, relative
from ..base.workers import Stop
from ..options.settings import Settings
from ..solver.weights import checked_number
from ..stack.cache import CachedStack
from ..stack.denoise import warn_of
from ..stack.planning import fit_stack
from .areas import labelled_areas
from .planes import Plane, planes_with_areas
from .tensors import USUAL_WINDOW, Tensors, as_shares


class Orientation:
    """What `measure_orientation` found. Each plane is measured when it is needed.

    Attributes
    ----------
    orientation : numpy.ndarray
        At each pixel, along the fibre or edge: in degrees from 0 to 180, anticlockwise from X when
        the first row is shown at the top. NaN in a gap, as are the next two.
    magnitude : numpy.ndarray
        The rms slope within the window, in intensity per unit of `spacing`.
    coherence : numpy.ndarray
        1 where the window holds one orientation, and 0 where it holds all alike.
    """

    def __init__(self, stack: CachedStack, to_screen: Array, window: float) -> None:
        self._stack, self._layout = stack, replace(stack.plan.layout, couple="YX")
        self._to_screen, self._window = to_screen, window

    @cached_property
    def image(self) -> Any:
        """The denoised image."""
        if isinstance(self._stack.source, np.ndarray):
            return self._stack.keep_whole(Stop())
        from ..stack.graph import lazy_tiles  # dask.array is slow to import

        return lazy_tiles(self._stack.plan, self._stack.tile)

    def _planes(self, labels: ImageLike | None = None) -> Iterator[tuple[Window, Plane]]:
        layout, whole = self._layout, self._stack.plan.whole
        areas_in = labelled_areas(labels, layout)
        for plane in planes_with_areas([self._stack], areas_in, whole, Stop(), lambda *_: None):
            window = list(layout.in_channel(whole, plane.channel))
            for axis, k in zip(layout.plane_axes, plane.indices, strict=True):
                window[axis] = slice(k, k + 1)
            yield tuple(window), plane

    def _averaged(self) -> Iterator[tuple[Window, Tensors]]:
        for window, plane in self._planes():
            yield window, Tensors.of(plane.denoised, self._window, self._to_screen)

    @cached_property
    def _maps(self) -> Array:
        layout = self._layout
        maps = np.empty((3, *layout.shape), np.float32)
        for window, found in self._averaged():
            planes = found.orientation, found.magnitude, found.coherence
            maps[:, *window] = list(map(layout.from_solver, planes))
        return maps

    orientation = property(lambda self: self._maps[0])
    magnitude = property(lambda self: self._maps[1])
    coherence = property(lambda self: self._maps[2])

    def histogram(self) -> tuple[Array, Array]:
        """Count the orientations of all planes, each pixel by how strongly it has one.

        Returns
        -------
        degrees : numpy.ndarray
            The middle of each bin of 5 degrees.
        shares : numpy.ndarray
            They add up to 1.
        """
        return as_shares(np.sum([found.histogram() for _, found in self._averaged()], axis=0))

    def table(self, labels: ImageLike | None = None) -> list[dict[str, float]]:
        """Describe each labelled region in each plane, by its mean structure tensor.

        Parameters
        ----------
        labels : array_like of int, optional
            Over Y and X, or over more of the image's last axes. 0 is the background. By default
            each whole plane is region 1.

        Returns
        -------
        list of dict
            Rows with the plane's index by axis letter, "label", "orientation", "magnitude",
            "coherence" and "pixels". The orientation is NaN where a region is flat or has no data.
        """
        rows: list[dict[str, float]] = []
        for window, plane in self._planes(labels):
            pairs = zip(self._layout.axes, window, strict=True)
            place = {letter: part.start for letter, part in pairs if letter not in "YX"}
            tensors = Tensors.of(plane.denoised, 0, self._to_screen)
            for area in plane.areas:
                own = tensors.at(relative(area.box, plane.box))
                counted = {"pixels": int(np.sum(area.mask & np.isfinite(own.xx)))}
                rows.append(
                    {**place, "label": area.label, **own.summary(area.inwardness), **counted}
                )
        return sorted(rows, key=lambda row: [row[c] for c in self._layout.axes if c not in "YX"])


def measure_orientation(
    image: ImageLike, *, window: float = USUAL_WINDOW, **options: Any
) -> Orientation:
    """Denoise an image, and find which way its fibres and edges run in each plane.

    The orientation is that of the structure tensor of the result's gradient.

    Parameters
    ----------
    image : array_like
        As for `denoise`.
    window : float
        The standard deviation, in pixels, of the Gaussian over which the tensor is averaged.
    **options
        Those of `denoise`, but for `return_field`. Give `spacing` if pixels are not square.

    Returns
    -------
    Orientation
        With maps of ``orientation``, ``magnitude`` and ``coherence``, ``histogram()`` and
        ``table(labels)``.
    """
    window, settings = checked_number("window", window, positive=True), Settings(**options)
    fit = fit_stack(source := unmasked_source(image), settings)
    warn_of(fit, settings)
    steps = fit.plan.fitted.channels[0].spacing[-2:]
    return Orientation(CachedStack(fit, source), np.diag(steps), window)
