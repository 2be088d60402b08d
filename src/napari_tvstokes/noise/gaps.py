"""Pixels that hold no data: NaN, infinity, padding and saturated areas."""

import numpy as np

from ..base.arrays import Array

# Constant patches that noise does not make by chance: a square, or a strip along a border.
_PATCHES = ((5, 5), (1, 24), (24, 1))
_NO_DATA = 3.39e38  # about the largest float32, which many programs write in place of NaN
_BEYOND_ALL = 1e6  # times; no pixel of a 16-bit camera is so far beyond the next


def _all_in_run(mask: Array, length: int, axis: int) -> Array:
    """Mark the start of each run of `length` true values; the result is shorter."""
    mask, covered = mask.swapaxes(axis, -1), 1
    while covered < length:
        step = min(covered, length - covered)
        mask, covered = mask[..., step:] & mask[..., :-step], covered + step
    return mask.swapaxes(axis, -1)


def _cover_runs(starts: Array, length: int, axis: int) -> Array:
    """Undo the shortening of `_all_in_run`, marking each run whole."""
    padding = [(0, 0)] * starts.ndim
    padding[axis] = (length - 1, length - 1)
    return ~_all_in_run(~np.pad(starts, padding), length, axis)


def flat_patches(image: Array) -> Array | None:
    """Mark the exactly constant patches, or return None if there are none."""
    same = {-2: image[..., 1:, :] == image[..., :-1, :], -1: image[..., 1:] == image[..., :-1]}
    found = None
    for height, width in _PATCHES:
        if height > image.shape[-2] or width > image.shape[-1]:
            continue
        if width > 1:
            starts = _all_in_run(_all_in_run(same[-1], width - 1, -1), height, -2)
        if height > 1:
            down = _all_in_run(_all_in_run(same[-2], height - 1, -2), width, -1)
            starts = starts & down if width > 1 else down
        if starts.any():
            patches = _cover_runs(_cover_runs(starts, height, -2), width, -1)
            found = patches if found is None else found | patches
    return found


def has_value(image: Array) -> Array:
    """Mark the pixels that are neither NaN, nor infinite, nor a mark for no data."""
    size = np.abs(image)
    valid = size < np.float32(_NO_DATA)
    if image.dtype.itemsize > 4 and not valid.all():
        valid |= (size > np.finfo("f4").max * np.float64(1.001)) & (size < 1e308)
    # Other marks, such as 1e20, are one value that lies far beyond all the rest.
    largest, probe = np.fmax.reduce(size, None, initial=0), size.ravel()[:: size.size // 64 + 1]
    if largest / _BEYOND_ALL > np.fmin.reduce(probe[probe > 0], initial=np.inf):
        largest = size.max(where=valid, initial=0)
        if largest / _BEYOND_ALL > size.max(where=size < largest, initial=0) > 0:
            valid &= size < largest
    return valid


def find_gaps(image: Array, skip_flat: bool) -> Array | None:
    """Mark the pixels to leave alone, or return None if there are none."""
    gaps = flat_patches(image) if skip_flat else None
    if image.dtype.kind == "f" and not (valid := has_value(image)).all():
        return ~valid if gaps is None else gaps | ~valid
    return gaps


def _nearest_data(hole: Array) -> Array:
    """Return the position of the nearest pixel with data, for each pixel of a plane's gaps."""
    from scipy.ndimage import binary_dilation, distance_transform_edt  # slow to import

    # Only rows and columns in or beside a gap can hold it, and gaps are mostly few.
    rows, columns = (np.flatnonzero(binary_dilation(hole.any(axis=axis))) for axis in (1, 0))
    near = hole[rows][:, columns]
    found = distance_transform_edt(near, return_distances=False, return_indices=True)[:, near]
    return np.array([rows[found[0]], columns[found[1]]])


def fill_gaps(image: Array, gaps: Array) -> Array:
    """Mirror the data into the gaps, so that a gap's rim acts like the image's border."""
    result = image.copy()
    planes, holes = result.reshape(-1, *image.shape[-2:]), gaps.reshape(-1, *image.shape[-2:])
    blank = holes.all(axis=(1, 2))
    usable = np.flatnonzero(~blank)
    if not len(usable):
        return np.zeros_like(image)
    for plane, hole in ((planes[k], holes[k]) for k in usable if holes[k].any()):
        at = np.array(np.divmod(np.flatnonzero(hole), hole.shape[1]))
        nearest = _nearest_data(hole)
        mirrored = np.clip(2 * nearest - at, 0, np.array(hole.shape)[:, None] - 1)
        plane[tuple(at)] = plane[tuple(np.where(hole[tuple(mirrored)], nearest, mirrored))]
    for k in np.flatnonzero(blank):
        planes[k] = planes[usable[np.argmin(np.abs(usable - k))]]
    return result


def filled(plane: Array) -> Array:
    """Fill in only the pixels that have no value."""
    gaps = find_gaps(plane, skip_flat=False)
    return plane if gaps is None else fill_gaps(plane, gaps)
