"""One definition of each measure, for the benchmarks and the tests alike."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.signal import lfilter
from skimage.feature import structure_tensor
from specimens import particles, straight_fibres

from napari_tvstokes import NoiseModel, denoise, measure_orientation

INNER = np.s_[..., 12:-12, 12:-12]  # where a gain across time is scored


def rms(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Any:
    """Take the root mean square."""
    return np.sqrt(np.mean(np.square(values, dtype=float), axis=axis))


def psnr(image: np.ndarray, clean: np.ndarray) -> float:
    """Score an image for a range of 255."""
    return float(20 * np.log10(255 / rms(image - clean.astype(float))))


def photons(clean: np.ndarray, seed: int = 0) -> np.ndarray:
    """Add Poisson noise."""
    return np.random.default_rng(seed).poisson(clean).astype(np.uint16)


def spot_grid(shape: tuple[int, ...], width: float = 1.5, shift: float = 0.0) -> np.ndarray:
    """Draw spots of height 1, at ``[16::32, 16::32]`` and `shift` further right."""
    y, x = np.indices(shape)
    return np.exp(-((y % 32 - 16) ** 2 + ((x - shift) % 32 - 16) ** 2) / (2 * width**2))


def share_found(model: NoiseModel, image: np.ndarray, clean: np.ndarray) -> float:
    """Return a model's rms noise over that which the image has."""
    return rms(model.sigma(clean)) / rms(image - clean)


def peak_heights(image: np.ndarray) -> np.ndarray:
    """Return how far each pixel is above, or below, all eight neighbours."""
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])[(None,) * (image.ndim - 2)]
    above, below = (a - maximum_filter(a, footprint=ring, mode="mirror") for a in (image, -image))
    return np.maximum(above, below)


def specks(result: np.ndarray, image: np.ndarray, clean: np.ndarray) -> int:
    """Count pixels beyond all eight neighbours by half a sigma, and a sigma from the truth."""
    sigma = np.sqrt(gaussian_filter(np.square(image - clean, dtype=float), 6, axes=(-2, -1)))
    return np.sum((peak_heights(result) > sigma / 2) & (np.abs(result - clean) > sigma))


def faint_spots(
    background: float, method: Callable[[np.ndarray], np.ndarray], count: int = 16
) -> np.ndarray:
    """Return the shares kept of the peak and of the sum in 9x9, for rows of spots 4 sigmas high."""
    clean = 4 * background**0.5 * spot_grid((32 * count,) * 2)
    kept = method(photons(background + clean)) - background
    kept, clean = (image.reshape(count, 32, count, 32) for image in (kept, clean))
    parts = np.s_[:, 16, :, 16], np.s_[:, 12:21, :, 12:21]
    return np.array([kept[part].sum() / clean[part].sum() for part in parts])


def volume_gain(clean: np.ndarray, seed: int = 0, **options: Any) -> float:
    """Return the PSNR as a volume, less that of each plane alone, under Poisson noise."""
    image = photons(clean, seed)
    alone, coupled = denoise(image), denoise(image, couple="ZYX", **options)
    return psnr(coupled, clean) - psnr(alone, clean)


def alone_and_coupled(
    movie: np.ndarray, couple: str = "TYX", **options: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Denoise each frame alone, and across time."""
    return denoise(movie, couple=couple[1:]), denoise(movie, couple=couple, **options)


def frame_gains(
    clean: np.ndarray, movie: np.ndarray | None = None, couple: str = "TYX", **options: Any
) -> np.ndarray:
    """Return the PSNR that time adds to each frame. The movie has Poisson noise, unless given."""
    results = alone_and_coupled(photons(clean) if movie is None else movie, couple, **options)
    errors = ((result - clean)[INNER].reshape(len(clean), -1) for result in results)
    alone, coupled = (rms(error, axis=1) for error in errors)
    return 20 * np.log10(alone / coupled)


def rare_event(when: int, decay: float, brightness: float, count: int = 120) -> np.ndarray:
    """Let a disc rise from 8 to 20 photons once; give its trace and the true one, over the rise."""
    disc, time = np.hypot(*(np.indices((64, 64)) - 32)) < 10, np.arange(count)
    rise = np.exp(-np.abs(time - when) / decay) * (time >= when)
    movie = photons(brightness * (2 + disc * (6 + 12 * rise[:, None, None])), when)
    trace = denoise(movie, couple="TYX")[:, disc].mean(axis=1) / (12 * brightness)
    return np.array([trace - np.median(trace[rise < 0.04]), rise])


def held_out_error(result: np.ndarray, raw: np.ndarray) -> float:
    """Estimate the squared error of a result for `raw[1::2]`, from the frames around each."""
    before, after = raw[:-1:2].astype(float), raw[2::2]
    distance = np.mean((result - (before + after) / 2)[INNER] ** 2)
    return float(distance - np.mean((before - after)[INNER] ** 2) / 4)


def crosstalk(size: float, decay: float, count: int = 256, **options: Any) -> float:
    """Return the correlation of the traces of touching cells, less that in the raw movie.

    The cells fire independently in 2.5% of the frames, by `size` times the noise of their mean.
    """
    rng, (y, x) = np.random.default_rng(0), np.indices((78, 78))
    cells = [np.hypot(y - cy, x - cx) <= 6 for cy in range(6, 78, 13) for cx in range(6, 78, 13)]
    events = lfilter([1], [1, -np.exp(-1 / decay)], rng.random((count, len(cells))) < 0.025, axis=0)
    raw = photons(3 + np.tensordot(7 + size * np.sqrt(10 / cells[0].sum()) * events, cells, 1))
    found = []
    for movie in (raw, denoise(raw, couple="TYX", **options)):
        beside = np.diagonal(np.corrcoef([movie[:, cell].mean(axis=1) for cell in cells]), 1)
        found.append(np.delete(beside, np.s_[5::6]).mean())  # a row has six cells
    return float(found[1] - found[0])


def orientation_errors(degrees: float, window: float = 4.0) -> tuple[float, float]:
    """Return the rms error on fibres of 8 photons: ours, and that of the raw structure tensor."""
    clean = straight_fibres(degrees)
    image, on_fibre = photons(clean), (clean > 5)[INNER]
    ours = measure_orientation(image, window=window).orientation
    yy, xy, xx = structure_tensor(image.astype(float), window, order="rc")
    raw = np.degrees(np.arctan2(-2 * xy, xx - yy)) / 2 + 90
    first, second = (
        rms(((each - degrees + 90) % 180 - 90)[INNER][on_fibre]) for each in (ours, raw)
    )
    return first, second


def core_kept(height: float, ground: float, apart: int, **options: Any) -> float:
    """Return the mean in 3x3 of spots some sigmas high, as a share of that in the raw image."""
    y, x = np.indices((max(320, 10 * apart),) * 2) % apart - apart // 2
    image = photons(ground + height * ground**0.5 * np.exp(-(y**2 + x**2) / (2 * 1.3**2)), apart)
    is_core = np.maximum(np.abs(y), np.abs(x)) <= 1
    return float(
        (denoise(image, **options)[is_core].mean() - ground) / (image[is_core].mean() - ground)
    )


def fitted_spots(movie: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Fit a Gaussian on a ground in 9x9 around each place. Return Y, X and the width; or NaN."""
    time, spot = np.nonzero(np.isfinite(places[..., 0]))
    centres, (y, x) = np.rint(places[time, spot]).astype(int), np.indices((9, 9)).reshape(2, -1) - 4
    seen = movie[time[:, None], centres[:, :1] + y, centres[:, 1:] + x].astype(float)
    ground = np.median(seen, axis=1)
    found = np.array([0 * ground, 0 * ground, 0 * ground + 1.3, seen[:, 40] - ground, ground])[
        ..., None
    ]
    for _ in range(15):  # Gauss-Newton, in steps that are kept short
        dy, dx, width, height, level = y - found[0], x - found[1], *found[2:]
        shape = np.exp(-(dy**2 + dx**2) / (2 * width**2))
        slopes = height * shape / width**2 * np.array([dy, dx, (dy**2 + dx**2) / width])
        design = np.stack([*slopes, shape, np.ones_like(shape)], axis=-1)
        step = (np.linalg.pinv(design) @ (seen - level - height * shape)[..., None]).swapaxes(0, 1)
        found += step * np.minimum(0.3 / np.abs(step[:3]).max(axis=0).clip(1e-9), 1)
        found[2] = found[2].clip(0.4, 4)
    result = np.full((*places.shape[:2], 3), np.nan)
    result[time, spot] = np.column_stack([centres + found[:2, :, 0].T, found[2]])
    return result


def steps_kept(step: float, count: int = 60, **options: Any) -> float:
    """Return the slope of the steps that are found across time on the true ones."""
    clean, places = particles(300, 10, step, count=count)
    result = denoise(photons(clean), couple="TYX", **options)
    found, true = (
        np.diff(each, axis=0) for each in (fitted_spots(result, places)[..., :2], places)
    )
    return float(np.sum(found * true) / np.sum(true**2))


def blinking_error(count: int = 100, **options: Any) -> float:
    """Return the rms error in placing spots that are lit for one frame, over the raw movie's."""
    clean, places = particles(150, 8, 0, count=count, lit=0.25)
    movies = denoise(photons(clean), couple="TYX", **options), photons(clean)
    after, before = (np.nanmean((fitted_spots(m, places)[..., :2] - places) ** 2) for m in movies)
    return float(np.sqrt(after / before))


def ghost_of_a_dye(denoiser: Callable[[np.ndarray], np.ndarray], copies: int = 1) -> float:
    """Return what the last channel shows at puncta that lack its dye, over that at the rest.

    The first dye, 60 photons high, is in `copies` channels. Half its puncta have 6 of the second.
    """
    places = np.zeros((2, 512, 512))
    places[0, 8::32, 8::16] = places[1, 24::32, 8::16] = 1
    puncta = gaussian_filter(places, (0, 1.5, 1.5))
    puncta /= puncta.max()
    truth = 4 + np.array([60 * puncta.sum(axis=0)] * copies + [6 * puncta[0]])
    second = denoiser(np.random.default_rng(0).poisson(truth))[-1]
    real, false = (second[at > 0].mean() - second[16::16, ::16].mean() for at in places)
    return float(false / real)
