"""Particular specimens, for the measures of quality. The tests use them too."""

from typing import NamedTuple

import numpy as np
from draw_scenes import Shape, scene, smooth_field
from scipy.ndimage import fourier_shift, gaussian_filter, shift
from scipy.signal import lfilter
from scipy.special import ndtr
from simulator import Shot, demosaiced, detected


def binned(image: np.ndarray, side: int) -> np.ndarray:
    """Sum over squares of pixels."""
    height, width = (n // side for n in image.shape)
    whole = image[: height * side, : width * side].astype(float)
    return whole.reshape(height, side, width, side).sum(axis=(1, 3))


def dim_cells(level: float, detector: str, shape: Shape = (256, 256), seed: int = 0) -> Shot:
    """Record cells of about `level` photons a pixel, on a dark ground."""
    cells = scene("cells", 0.004, 1.5, shape, seed)
    return detected(level * cells / np.median(cells[cells > 0.2]), detector, 500, seed)


def faded(photons: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    """Record a movie that fades to a tenth, and scale it back to even brightness."""
    fading = np.geomspace(1, 0.1, count)[:, None, None]
    return (np.random.default_rng(seed).poisson(photons * fading) / fading).astype(np.float32)


def moved(image: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Shift a periodic scene by each of some steps, without blurring it."""
    spectrum = np.fft.fft2(image)
    frames = [np.fft.ifft2(fourier_shift(spectrum, step)).real for step in steps]
    return np.maximum(frames, 0)


def renewed(frames: np.ndarray, peak: float, contrast: float = 0.5, seed: int = 0) -> np.ndarray:
    """Return scenes one broad outline, as tissue has in a coarse z-stack or a slow time-lapse."""
    outline = np.exp(
        contrast * smooth_field(np.random.default_rng([seed, 5]), frames.shape[1:], 20)
    )
    return peak * (outline * frames + 0.01)


class Firing(NamedTuple):
    """A movie of cells that fire."""

    movie: np.ndarray
    cells: list[np.ndarray]  # a mask for each
    onsets: np.ndarray  # the frames at which each fires

    def mean_event(self, movie: np.ndarray) -> np.ndarray:
        """Average the traces from 6 frames before an onset to 4 after, less their rest level."""
        traces = (movie[:, cell].mean(axis=1) for cell in self.cells)
        pairs = zip(traces, self.onsets, strict=True)
        event = np.mean([trace[t - 6 : t + 5] for trace, onsets in pairs for t in onsets], axis=0)
        return event - event[:3].mean()

    def shares(self, alone: np.ndarray, coupled: np.ndarray) -> tuple[float, float, float]:
        """Return the step that is kept, what shows a frame early and how far the tail is off."""
        (*_, before, at), tail = np.split(self.mean_event(alone), [7])
        (*_, early, kept), later = np.split(self.mean_event(coupled), [7])
        step = at - before
        return (kept - early) / step, (early - before) / step, np.abs(later - tail).max() / step


def firing(
    size: float,
    decay: float,
    *,
    count: int = 100,
    radius: float = 6,
    apart: int = 32,
    rest: float = 10,
    side: int = 128,
    seed: int = 0,
) -> Firing:
    """Film discs of `rest` photons on 3, which jump by `size` times the noise of their mean."""
    rng, (y, x), time = np.random.default_rng(seed), np.indices((side, side)), np.arange(count)
    centres = np.arange(apart // 2, side - radius, apart)
    cells = [np.hypot(y - cy, x - cx) <= radius for cy in centres for cx in centres]
    starts = np.arange(6, count - 11, 20)
    onsets = starts + rng.integers(0, 7, (len(cells), len(starts)))
    clean = np.full((count, side, side), 3.0)
    for cell, since in zip(cells, time - onsets[..., None], strict=True):
        events = np.sum(np.exp(-np.abs(since) / decay) * (since >= 0), axis=0)
        clean[:, cell] = (rest + size * np.sqrt(rest / cell.sum()) * events)[:, None]
    return Firing(rng.poisson(clean).astype(np.uint16), cells, onsets)


def calcium(
    tissue: np.ndarray, count: int = 256, *, cells: int = 40, jitter: float = 0.0, seed: int = 0
) -> np.ndarray:
    """Add ring-shaped cells that fire, and a background that varies; keep the mean brightness."""
    rng, (y, x) = np.random.default_rng([seed, 3]), np.indices(tissue.shape)
    centres, radii = rng.random((cells, 2)) * tissue.shape, rng.uniform(4, 6.5, cells)
    distances = np.hypot(y - centres[:, 0, None, None], x - centres[:, 1, None, None])
    rings = np.exp(-(((distances - 0.75 * radii[:, None, None]) / 1.6) ** 2))
    spikes = (rng.random((count, cells)) < 0.025) * rng.uniform(0.6, 1.4, (count, cells))
    activity = 1 + lfilter([1], [1, -np.exp(-1 / 10)], spikes, axis=0)
    haze = gaussian_filter(rng.normal(size=(count, *tissue.shape)), (8, 25, 25), mode="wrap")
    movie = tissue * (1 + 0.06 * haze / haze.std()) + np.tensordot(
        activity, rings * tissue.mean(), 1
    )
    if jitter:
        steps = rng.normal(0, jitter / np.sqrt(2), (count, 2))
        movie = np.array([shift(f, s, mode="reflect") for f, s in zip(movie, steps, strict=True)])
    return np.maximum(movie * tissue.mean() / movie.mean(), 0)


def diffusing(still: np.ndarray, count: int = 96, spots: int = 30, seed: int = 0) -> np.ndarray:
    """Add spots, 4 sigmas high, that walk by 1.5 pixels a frame."""
    rng, movie = np.random.default_rng([seed, 4]), np.zeros((count, *still.shape))
    steps = rng.normal(0, 1.5 / np.sqrt(2), (count, spots, 2))
    places = (rng.random((spots, 2)) * still.shape + steps.cumsum(axis=0)) % still.shape
    for frame, at in zip(movie, places, strict=True):
        down, across = (
            np.exp(-((np.arange(n) - at[:, k, None]) ** 2) / 4.5) for k, n in enumerate(still.shape)
        )
        frame += down.T @ across
    return still + 4 * np.sqrt(still.mean()) * movie


def straight_fibres(degrees: float, peak: float = 8.0, side: int = 192) -> np.ndarray:
    """Draw parallel fibres, 1.2 pixels wide and unevenly spaced, on one photon."""
    y, x = np.indices((side, side))
    across = x * np.sin(np.radians(degrees)) + y * np.cos(np.radians(degrees))
    places = np.cumsum(np.random.default_rng(int(degrees)).uniform(8, 20, side // 3)) - 1.5 * side
    return 1 + peak * np.exp(-((across[..., None] - places) ** 2) / (2 * 1.2**2)).sum(axis=-1)


def chart(kind: str, shape: Shape = (160, 200)) -> np.ndarray:
    """Draw a test chart of steps of height 1."""
    y, x = np.indices(shape)
    drawn = {
        "squares": (y // 16 + x // 16) % 2,
        "disc": np.hypot(y - 70, x - 90) < 50,
        "bars": x // (3 + y // 20) % 2,
    }
    return drawn[kind].astype(float)


def with_bead(image: np.ndarray, width: float, height: float, at: Shape) -> np.ndarray:
    """Add one bright object, clipped to 16 bits: a bead, or with a negative width a square."""
    y, x = np.indices(image.shape) - np.reshape(at, (2, 1, 1))
    if width < 0:
        return np.where((np.minimum(y, x) >= 0) & (np.maximum(y, x) < -width), height, image)
    return np.minimum(image + height * np.exp(-(y**2 + x**2) / (2 * width**2)), 65535)


def spots_in_company(company: str, width: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw a strip with a dozen faint spots on 10 photons; give the scene, and the spots alone.

    The rest of the frame is "empty", or holds "puncta" or a "haze".
    """
    y, x = np.indices((384, 384))
    faint = 4 * 10**0.5 * np.exp(-((y - 32) ** 2 + (x % 32 - 16) ** 2) / (2 * width**2))
    rng, rest = np.random.default_rng(seed), np.zeros(y.shape)
    if company == "puncta":
        np.add.at(rest, (rng.integers(80, 384, 500), rng.integers(0, 384, 500)), 3000.0)
        rest = gaussian_filter(rest, 1.3)
    elif company == "haze":
        rest = 15 * np.clip((y - 64) / 40, 0, 1) * np.exp(0.3 * smooth_field(rng, y.shape, 20))
    return 10 + faint + rest, faint


def grainy(clean: np.ndarray, width: float, seed: int = 0) -> np.ndarray:
    """Add noise of variance 1 that was blurred by `width` pixels."""
    grain = gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), width)
    return clean + grain / grain.std()


def beads(width: float, count: int, shape: Shape = (256, 256), seed: int = 0) -> np.ndarray:
    """Draw points of one photon each, summed over the pixels that they reach."""
    places = np.random.default_rng([seed, 8]).uniform(0, 1, (count, 2)) * shape
    down, across = (
        np.diff(ndtr((np.arange(n + 1) - places[:, k, None]) / width)) for k, n in enumerate(shape)
    )
    return down.T @ across


def sequencing_rounds(width: float, count: int = 8, seed: int = 0) -> np.ndarray:
    """Draw rounds of 1,500 spots of 3,000 photons, new in each, over one tissue."""
    spots = [beads(width, 1500, (128, 128), count * seed + k) for k in range(count)]
    return 3000 * np.array(spots) + 20 + 80 * scene("cells", 0.01, 1.5, (128, 128), seed)


def laser_speckle(grain: float, count: int, side: int = 128, seed: int = 0) -> np.ndarray:
    """Draw frames of unrelated speckle with a mean of 1."""
    fine = 4 * side
    pupil = np.hypot(*np.ix_(*[np.fft.fftfreq(fine)] * 2)) < 1 / (8 * grain)
    phases = np.exp(2j * np.pi * np.random.default_rng([seed, 9]).random((count, fine, fine)))
    light = np.array([binned(np.abs(np.fft.ifft2(pupil * each)) ** 2, 4) for each in phases])
    return light / light.mean()


def through_bayer_camera(colours: np.ndarray, peak: float = 150, seed: int = 0) -> Shot:
    """Record a picture of Y, X and colour through a mosaic: bilinear, with a gamma of 2.2."""
    light = peak * (np.moveaxis(colours, -1, 0) / 255) ** 2.2

    def developed(counts: np.ndarray) -> np.ndarray:
        filled = [
            demosaiced(counts[k : k + 1], np.eye(3)[k], np.zeros(2, int))[0] for k in range(3)
        ]
        return 255 * (np.array(filled) / peak) ** (1 / 2.2)

    counts = np.random.default_rng(seed).poisson(light).astype(float)
    return Shot(developed(counts), developed(light), 0, 0, 0)


class Particles(NamedTuple):
    """A movie of spots, and where each is: frames by spots by Y and X, or NaN while it is dark."""

    clean: np.ndarray
    places: np.ndarray


def particles(
    light: float, ground: float, step: float, *, count: int = 60, lit: float = 1, seed: int = 0
) -> Particles:
    """Draw spots 1.3 pixels wide that walk by `step` along each axis, or blink if seldom `lit`."""
    rng, side = np.random.default_rng([seed, 10]), 120
    homes = np.stack(np.meshgrid(*[np.arange(15, side, 30)] * 2), -1).reshape(-1, 2)
    walks = rng.normal(0, step, (count, *homes.shape)).cumsum(axis=0)
    places = (
        homes + rng.random(homes.shape) + (walks if lit == 1 else rng.uniform(-5, 5, walks.shape))
    )
    is_lit = rng.random(places.shape[:2]) < lit
    down, across = (
        np.exp(-((np.arange(side) - places[..., k, None]) ** 2) / (2 * 1.3**2)) for k in (0, 1)
    )
    spots = (is_lit[..., None] * down).swapaxes(1, 2) @ across / (2 * np.pi * 1.3**2)
    return Particles(ground + light * spots, np.where(is_lit[..., None], places, np.nan))
