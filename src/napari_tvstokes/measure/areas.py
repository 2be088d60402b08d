"""Regions of a plane, whether they come from labels or from drawn shapes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter, value_indices

from ..base.arrays import Array
from ..base.layout import CHANNEL_LETTERS, Layout
from ..base.source import ImageLike, as_source, read
from ..base.windows import Window, whole_window, window_shape

# A pixel on the rim counts a thousandth, so that a neighbour ten times as bright does not show.
_RIM_WIDTH, _RIM_POWER = 1.5, 16


@dataclass(frozen=True, eq=False)
class Area:
    """Some pixels of a plane, over Y and X."""

    label: int
    box: Window
    mask: Array  # within the box

    @classmethod
    def of(cls, label: int, rows: Array, columns: Array) -> "Area":
        """Take the pixels at some places."""
        box = tuple(slice(int(at.min()), int(at.max()) + 1) for at in (rows, columns))
        mask = np.zeros(window_shape(box), bool)
        mask[rows - box[0].start, columns - box[1].start] = True
        return cls(label, box, mask)

    @cached_property
    def inwardness(self) -> Array:
        """Weights that fall toward the rim, whose slopes are partly those of what lies beyond."""
        inside = gaussian_filter(self.mask.astype(float), _RIM_WIDTH, mode="constant")
        return self.mask * inside**_RIM_POWER


AreasIn = Callable[[Window], list[Area]]  # those in the plane that a window of the image starts in


def bounding_box(areas: list[Area], margin: int, shape: tuple[int, ...]) -> Window:
    """Return the part of a plane that holds some areas, with a margin."""
    starts = np.min([[part.start for part in area.box] for area in areas], axis=0) - margin
    stops = np.max([[part.stop for part in area.box] for area in areas], axis=0) + margin
    return tuple(map(slice, np.maximum(starts, 0).tolist(), np.minimum(stops, shape).tolist()))


def _axes_of_labels(shape: tuple[int, ...], layout: Layout) -> list[int] | None:
    """Match labels to the image's last axes, with or without its colours and channels."""
    for left_out in ("", "S", CHANNEL_LETTERS):
        axes = [a for a, letter in enumerate(layout.axes) if letter not in left_out][-len(shape) :]
        axes = sorted(layout.coupled[-2:]) if len(shape) == 2 else axes
        if shape == tuple(layout.shape[a] for a in axes) and set(layout.coupled[-2:]) <= set(axes):
            return axes
    return None


def labelled_areas(labels: ImageLike | None, layout: Layout, name: str = "labels") -> AreasIn:
    """Take each label but 0 for an area; without any labels, each whole plane is area 1."""
    plane = layout.coupled_shape[-2:]
    if labels is None:
        whole = [Area(1, whole_window(plane), np.ones(plane, bool))]
        return lambda _: whole
    source = as_source(labels)
    if (axes := _axes_of_labels(tuple(source.shape), layout)) is None or source.dtype.kind == "f":
        raise ValueError(
            f"{name} must be integers of the shape of the image's planes, {plane}, or of its last "
            f"axes, not {source.dtype} of {source.shape}."
        )
    own = Layout(tuple(source.shape), "".join(layout.axes[axis] for axis in axes), "YX")

    @lru_cache(maxsize=1)
    def at(*starts: int | None) -> list[Area]:
        window = tuple(slice(0, None) if k is None else slice(k, k + 1) for k in starts)
        found = value_indices(own.to_solver(read(source, window)).astype(np.int64), ignore_value=0)
        return [Area.of(int(label), *places) for label, places in found.items()]

    return lambda window: at(*(None if layout.axes[a] in "YX" else window[a].start for a in axes))
