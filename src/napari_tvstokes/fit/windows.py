"""Choose and read the windows of a stack that a fit looks at, whatever its chunks are."""

from itertools import compress, product
from math import prod

import numpy as np

from ..base.arrays import Array, working_dtype
from ..base.layout import Layout
from ..base.source import ArraySource, read_many
from ..base.windows import Window, whole_window
from ..noise.drift import Stack
from ..noise.gaps import has_value
from ..noise.mask import Mask, find_mask
from ..noise.tiling import SampledPlane

_SIDE, _DEPTH = 256, 8
_PIXELS = 12 * _SIDE**2
_FEWEST_WINDOWS, _MOST_WINDOWS, _VOLUME_WINDOWS = 12, 20, 6
_PIXELS_WITH_NEIGHBOURS = 8 * _SIDE**2
_ENOUGH_WINDOWS, _BATCH = 4, 64
_SEARCHED, _MOST_SEARCHED = 2**29, 8192  # pixels and windows, before a channel counts as blank
_PLANES_OF_A_MASK, _MOST_MASKED, _MOST_EDGES = (5, 8), 2**23, 2**15  # pixels of a plane
_MOST_GRAIN, _MOST_GRAIN_IN_RANGE = 30.0, 0.2  # times the usual; uniform values have 0.29
_IRRATIONAL = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61])


def _choices(layout: Layout) -> dict[int, tuple[int, int]]:
    """For each axis but the channels, in a fixed order: a window's length, and how many fit."""
    found = {}
    for letter in sorted(set(layout.axes) - set("CS")):
        axis = layout.axes.index(letter)
        length = layout.shape[axis]
        side = _SIDE if letter in "YX" else _DEPTH if letter in layout.couple else 1
        side = length if length <= 1.5 * side else side
        found[axis] = side, round(length / side)
    return dict(sorted(found.items(), key=lambda item: layout.axes[item[0]] in "YX"))


def spread(counts: list[int], wanted: int) -> list[tuple[int, ...]]:
    """Pick positions on a grid: one in each stretch of the first axis, by a low-discrepancy rule.

    An even stride would miss what repeats along that axis, such as channels that take turns.
    """
    if prod(counts) <= wanted:
        return list(product(*map(range, counts)))
    step = np.arange(wanted)
    shares = (step[:, None] + 0.5) * np.resize(_IRRATIONAL, len(counts)) % 1
    shares[:, 0] = (step + shares[:, 0]) / wanted
    return list(dict.fromkeys(map(tuple, (shares * counts).astype(int).tolist())))


def _has_data(window: Array) -> bool:
    values = window[has_value(window)] if window.dtype.kind == "f" else window
    return bool(values.size) and values.min() < values.max()


def _without_corrupt(sample: list[tuple[Window, Array]]) -> list[tuple[Window, Array]]:
    """Drop windows of random values, whose grain fills their range and dwarfs that of the rest."""
    if not sample:
        return sample
    values = [np.nan_to_num(pixels[..., ::8, :].ravel()).astype(float) for _, pixels in sample]
    grains = np.array([np.median(np.abs(np.diff(v, append=v[0]))) for v in values])
    is_kept = grains <= _MOST_GRAIN_IN_RANGE * np.array([np.ptp(v) for v in values])
    is_kept |= grains <= _MOST_GRAIN * np.median(grains)
    return list(compress(sample, is_kept))


def read_floats(source: ArraySource, layout: Layout, windows: list[Window]) -> list[Array]:
    """Read windows as floats, with NaN where they have no value."""
    parts = [layout.to_solver(part) for part in read_many(source, windows)]
    parts = [part.astype(working_dtype(part.dtype), "C") for part in parts]
    for part in parts:
        part[~has_value(part)] = np.nan
    return parts


def _bit_reversed_order(count: int) -> list[int]:
    """Order indices so that the first few are spread over the whole range."""
    return sorted(range(count), key=lambda k: f"{k + 1:032b}"[::-1])


def _search(source: ArraySource, layout: Layout, windows: list[Window]) -> list[Window]:
    """Look through windows of a mostly blank channel, until enough of them have data."""
    # Windows of one plane are read together, as they share chunks.
    batches = [windows[k : k + _BATCH] for k in range(0, len(windows), _BATCH)]
    found: list[Window] = []
    for k in _bit_reversed_order(len(batches)):
        parts = read_many(source, batches[k])
        found += [at for at, part in zip(batches[k], parts, strict=True) if _has_data(part)]
        if len(found) >= _ENOUGH_WINDOWS:
            break
    return found


def sample_channel(source: ArraySource, layout: Layout, channel: int) -> list[tuple[Window, Array]]:
    """Read windows of one channel that are not blank, as floats over the coupled axes."""
    choices = _choices(layout)
    sides, counts = (list(column) for column in zip(*choices.values(), strict=True))
    wanted = int(np.clip(_PIXELS // prod(sides), _FEWEST_WINDOWS, _MOST_WINDOWS))
    wanted = wanted if len(layout.couple) == 2 else _VOLUME_WINDOWS

    def window(position: tuple[int, ...]) -> Window:
        along = list(layout.in_channel(whole_window(layout.shape), channel))
        for (axis, (side, count)), k in zip(choices.items(), position, strict=True):
            room = layout.shape[axis] - side
            start = room // 2 if count == 1 else room * k // (count - 1)
            along[axis] = slice(start, start + side)
        return tuple(along)

    windows = [window(position) for position in spread(counts, wanted)]
    pairs = zip(windows, read_floats(source, layout, windows), strict=True)
    found = _without_corrupt([pair for pair in pairs if _has_data(pair[1])])
    if len(found) >= _ENOUGH_WINDOWS or len(windows) == prod(counts):
        return found
    searched = spread(counts, min(_SEARCHED // prod(sides), _MOST_SEARCHED))
    more = _search(source, layout, [at for at in map(window, searched) if at not in windows])
    more = [more[k] for (k,) in spread([len(more)], wanted - len(found))]
    return found + list(zip(more, read_floats(source, layout, more), strict=True))


def with_neighbours(
    source: ArraySource, layout: Layout, sample: list[tuple[Window, Array]]
) -> list[SampledPlane]:
    """Attach to some planes the next two: in T, or else in Z."""
    axes, neighbours = layout.plane_axes, {}
    if axes:
        axis = max(axes, key=lambda a: (layout.axes[a] == "T", layout.axes[a] == "Z", a))
        length = layout.shape[axis]
        lags = range(1, min(length, 3))
        count = _PIXELS_WITH_NEIGHBOURS // sample[0][1].size + 1
        runs = {}
        for (k,) in spread([len(sample)], count):
            window = sample[k][0]
            start = window[axis].start
            way = 1 if start + len(lags) < length else -1
            if start + way * len(lags) >= 0:  # the middle one of three has no run of its own
                places = (slice(start + way * lag, start + way * lag + 1) for lag in lags)
                runs[k] = [(*window[:axis], at, *window[axis + 1 :]) for at in places]
        arrays = iter(read_floats(source, layout, [at for run in runs.values() for at in run]))
        read = {k: tuple(next(arrays) for _ in lags) for k in runs}
        neighbours = {k: run for k, run in read.items() if all(map(_has_data, run))}
    return [SampledPlane(pixels, neighbours.get(k, ())) for k, (_, pixels) in enumerate(sample)]


def stack_of(source: ArraySource, layout: Layout, windows: list[Window]) -> Stack:
    """Say where windows of planes lie, and how to read others like them."""
    axes = layout.plane_axes

    def read(number: int, along: int, index: int) -> Array:
        window = list(windows[number])
        window[axes[along]] = slice(index, index + 1)
        return read_floats(source, layout, [tuple(window)])[0]

    indices = np.array([[window[axis].start for axis in axes] for window in windows])
    return Stack(tuple(layout.shape[axis] for axis in axes), indices, read)


def read_mask(source: ArraySource, layout: Layout, like: Window) -> Mask | None:
    """Look for a mask in a few whole planes, of the channel that a window is in."""
    lengths, (fewest, most) = [layout.shape[axis] for axis in layout.plane_axes], _PLANES_OF_A_MASK
    if prod(lengths) < fewest or prod(layout.coupled_shape) > _MOST_MASKED:
        return None
    windows = []
    for place in spread(lengths, most):
        window, whole = list(like), whole_window(layout.shape)
        for axis in layout.coupled:
            window[axis] = whole[axis]
        for axis, index in zip(layout.plane_axes, place, strict=True):
            window[axis] = slice(index, index + 1)
        windows.append(tuple(window))
    planes = [plane for plane in read_floats(source, layout, windows) if _has_data(plane)]
    if len(planes) < fewest or not (found := find_mask(np.array(planes))):
        return None
    mask = Mask.of(*found)
    return mask if len(mask.edges) <= _MOST_EDGES else None
