"""The orientation of fibres and edges in every plane of a stack."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.layout import Layout
from ..base.source import ImageLike, as_source, read
from ..options.settings import Settings
from ..solver.weights import checked_number
from ..stack.denoise import denoise
from .tensors import USUAL_WINDOW, Tensors, as_shares


class Orientation:
    """What `measure_orientation` found. Each plane is measured when it is needed.

    Attributes
    ----------
    image : numpy.ndarray or dask.array.Array
        The denoised image.
    orientation : numpy.ndarray
        At each pixel, along the fibre or edge: in degrees from 0 to 180, anticlockwise from X when
        the first row is shown at the top.
    magnitude : numpy.ndarray
        The rms slope within the window, in intensity per unit of `spacing`.
    coherence : numpy.ndarray
        1 where the window holds one orientation, and 0 where it holds all alike.
    """

    def __init__(self, image: Any, layout: Layout, to_screen: Array, window: float) -> None:
        self.image, self._layout = image, replace(layout, couple="YX")
        self._to_screen, self._window = to_screen, window

    def _planes(self) -> Iterator[tuple[dict[str, int], tuple[slice, ...], Tensors]]:
        """Return each plane's indices by letter, its window, and its tensors over Y and X."""
        layout = self._layout
        sizes = {c: n for c, n in zip(layout.axes, layout.shape, strict=True) if c not in "YX"}
        for index in np.ndindex(*sizes.values()):
            place = dict(zip(sizes, index, strict=True))
            window = tuple(
                slice(place[c], place[c] + 1) if c in place else slice(0, n)
                for c, n in zip(layout.axes, layout.shape, strict=True)
            )
            plane = layout.to_solver(read(self.image, window))
            yield place, window, Tensors.of(plane, self._window, self._to_screen)

    @cached_property
    def _maps(self) -> Array:
        layout = self._layout
        maps = np.empty((3, *layout.shape), np.float32)
        for _, window, found in self._planes():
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
        return as_shares(np.sum([found.histogram() for *_, found in self._planes()], axis=0))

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
        layout = self._layout
        axes = sorted(layout.coupled)
        regions = as_source(
            np.ones([layout.shape[a] for a in axes], int) if labels is None else labels
        )
        if (ndim := len(regions.shape)) > 2:
            is_sample = (c == "S" and ndim < len(layout.axes) for c in layout.axes)
            axes = [axis for axis, is_left_out in enumerate(is_sample) if not is_left_out][-ndim:]
        wanted = tuple(layout.shape[axis] for axis in axes)
        if regions.shape != wanted or regions.dtype.kind == "f" or set(layout.coupled) - set(axes):
            raise ValueError(
                f"labels must be integers of the shape {wanted}, not {regions.dtype} of "
                f"{regions.shape}."
            )
        of_labels = Layout(wanted, "".join(layout.axes[axis] for axis in axes), "YX")
        rows: list[dict[str, float]] = []
        for place, window, found in self._planes():
            own = of_labels.to_solver(read(regions, tuple(window[axis] for axis in axes)))
            rows += [
                {**place, "label": k, **part.summary()} for k, part in found.by_label(own).items()
            ]
        return rows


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
    result, steps = denoise(image, **options), (settings.spacing or (1.0, 1.0))[-2:]
    layout = Layout.of(result.shape, settings.axes, settings.couple)
    return Orientation(result, layout, np.diag(steps), window)
