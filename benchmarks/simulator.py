"""Simulated images with their truth: scene, optics, motion, detector, processing and storage.

The network that measures noise is trained on `drawn_at_random` alone. Tests and benchmarks draw
from it too, with other seeds. To mend a case, add its kind here and train again.
"""

from typing import NamedTuple

import numpy as np
from draw_scenes import SCENES, Shape, imaged, smooth_field
from numpy.random import Generator
from scipy.ndimage import affine_transform, convolve, gaussian_filter, shift, zoom
from scipy.signal import lfilter

PULSES = {"photomultiplier": (4, 300), "EMCCD": (1, 100)}  # a gamma distribution's shape and mean
DETECTORS = ("camera", "counter", *PULSES)

# How often each is drawn, against the others of its table.
_SCENES = dict.fromkeys(SCENES, 1.0) | {"tissue": 2.5, "cells": 2, "chart": 0.4, "speckle": 0.3}
del _SCENES["finest speckle"]
_OWN_OPTICS = {"speckle": 0.15, "finest speckle": 0.03}  # their grain is that of the optics
_DENSE_SCENES = {
    "spots": 3,
    "puncta": 3,
    "speckle": 4,
    "texture": 1,
    "fibres": 1,
    "tissue": 2,
    "nuclei": 1,
    "grain": 2.5,
}
_MOTIONS = {"still": 4, "moving": 3, "changing": 1.5, "unrelated": 2}
_CAMERAS = {"camera": 4, "sCMOS": 2}
_COUNTERS = {"counter": 2, "photomultiplier": 2, "EMCCD": 1.5}
_RESAMPLING = {"shifted": 5, "registered": 6, "scanned": 6, "scanned and registered": 3}
_RESAMPLING |= {"rotated": 1.5}
_FILTERS = {"smoothed": 1, "sharpened": 1, "reconstructed": 2.5, "enlarged": 0.5}


class _Family(NamedTuple):
    """What is usual together. Pairs of numbers are ranges."""

    odds: float
    scenes: dict[str, float] = _SCENES
    density: tuple[float, float] = (3e-4, 0.1)
    optics: tuple[float, float] = (0.3, 3.5)
    photons: tuple[float, float] = (1, 10000)  # at the peak
    motions: dict[str, float] = _MOTIONS
    detectors: dict[str, float] = _CAMERAS | _COUNTERS | {"even": 1.2}
    processing: dict[str, float] = {"raw": 75} | _RESAMPLING | _FILTERS
    transmitted: float = 0.07
    is_dim: bool = False  # `photons` is then the mean
    is_combed: bool = False  # every second row is shifted, as by a bidirectional scan
    company: float = 1  # a factor on the odds of an outline, and of other things in view


# Bright, dense samples look most like processed photons or a colour camera's grain.
_FAMILIES = {
    "any": _Family(0.5),
    "dense": _Family(
        0.22,
        _DENSE_SCENES,
        (0.005, 0.25),
        (0.35, 1.3),
        (50, 30000),
        _MOTIONS | {"unrelated": 12},
        detectors=_CAMERAS | {"counter": 2, "photomultiplier": 1, "EMCCD": 1, "even": 2.5},
        processing={"raw": 300} | _RESAMPLING,
    ),
    "dim": _Family(
        0.16,
        optics=(0.8, 3.5),
        photons=(0.03, 4),
        is_dim=True,
        detectors=_COUNTERS | {"photomultiplier": 5, "camera": 1},
        processing={"raw": 9} | _RESAMPLING,
    ),
    "colour": _Family(
        0.12,
        _SCENES | {"speckle": 0, "grain": 0},
        optics=(0.6, 4),
        photons=(5, 1000),
        detectors=_CAMERAS,
        processing={"demosaiced": 1, "camera-filtered": 1.3},
        transmitted=0.25,
    ),
}
_USUAL = tuple(_FAMILIES)
# The network erred on these, so training draws more of them, by name.
_FAMILIES |= {
    "bare speckle": _FAMILIES["dense"]._replace(
        scenes={"speckle": 5, "grain": 1.5, "spots": 1, "puncta": 0.5},
        density=(0.01, 0.25),
        photons=(300, 30000),
        company=0.2,
    ),
    "binned": _FAMILIES["dense"]._replace(
        scenes={"bundles": 3, "fibres": 2, "tissue": 1, "nuclei": 1, "mixture": 1},
        optics=(0.3, 0.7),
        photons=(30, 3000),
        motions=_MOTIONS,
        processing={"raw": 1},
        company=1.5,
    ),
    "lone photons": _FAMILIES["dim"]._replace(photons=(0.003, 0.1), processing={"raw": 1}),
    "colour mixed": _FAMILIES["colour"]._replace(processing={"colour-mixed": 1}),
    "combed": _Family(
        0, optics=(0.8, 3), photons=(5, 3000), processing={"raw": 3, "scanned": 1}, is_combed=True
    ),
    "resonant": _FAMILIES["dim"]._replace(
        motions={"still": 3, "moving": 1}, processing={"scanned and shifted": 1}
    ),
    "finest speckle": _FAMILIES["dense"]._replace(
        scenes={"finest speckle": 1},
        photons=(1000, 30000),
        detectors=_CAMERAS | {"counter": 1},
        processing={"raw": 80} | _RESAMPLING,
        company=0.15,
    ),
    "tomogram": _Family(
        0,
        optics=(0.8, 3),
        photons=(3, 300),
        motions={"changing": 1, "moving": 1},
        detectors={"even": 1, "camera": 1},
        processing={"back-projected": 1},
        transmitted=0.8,
    ),
}


class Shot(NamedTuple):
    """What a detector made of some light."""

    noisy: np.ndarray
    clean: np.ndarray
    baseline: float
    gain: float  # of the variance, which a spread of pulses raises
    read_noise: float

    def gain_of(self, result: np.ndarray) -> float:
        """Return the PSNR of a result, less that of the input."""
        before, after = (np.mean((a - self.clean) ** 2) for a in (self.noisy, result))
        return float(10 * np.log10(before / after))

    def light_kept(self, result: np.ndarray) -> float:
        """Return the share of the input's light above the baseline that a result has."""
        before, after = (a.mean(dtype=float) - self.baseline for a in (self.noisy, result))
        return float(after / before)

    def best_blur(self) -> float:
        """Return the gain of the Gaussian blur of each plane whose width is best on the truth."""
        noisy = self.noisy.astype(np.float32)
        widths = np.geomspace(0.3, 8, 33)
        return max(self.gain_of(gaussian_filter(noisy, w, axes=(-2, -1))) for w in widths)

    def lead_of(self, result: np.ndarray) -> float:
        """Return the gain less that of the best Gaussian blur."""
        return self.gain_of(result) - self.best_blur()

    def harm(self, result: np.ndarray) -> str:
        """Say how a result is worse than its input; empty if it is not."""
        # The light of one frame is not known any better than this.
        faintest = np.std(self.noisy - self.clean) / np.sqrt(self.noisy.size)
        light = self.noisy.mean(dtype=float) - self.baseline
        if self.gain_of(result) < -0.2:
            return f"{self.gain_of(result):+.2f} dB"
        is_lost = abs(result.mean(dtype=float) - self.baseline - light) > max(
            0.03 * light, faintest
        )
        return f"{self.light_kept(result):.1%} of the light" * bool(is_lost)


def detected(
    photons: np.ndarray,
    detector: str = "camera",
    baseline: float = 0.0,
    seed: int = 0,
    gain: float = 1.0,
) -> Shot:
    """Record light. A camera has a read noise of 1.5 photons, a counter none, the others 8."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(photons)
    if detector in PULSES:
        shape, mean = PULSES[detector]
        signal, read_noise, excess = rng.gamma(shape * counts, mean / shape), 8.0, 1 + 1 / shape
    else:
        mean, excess = gain, 1
        signal, read_noise = gain * counts, 1.5 * gain * (detector == "camera")
    noisy = baseline + signal + rng.normal(0, read_noise, counts.shape)
    return Shot(noisy, baseline + mean * photons, baseline, mean * excess, read_noise)


def _between(rng: Generator, low: float, high: float) -> float:
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


def _one_of(rng: Generator, odds: dict[str, float]) -> str:
    return str(rng.choice(list(odds), p=np.divide(list(odds.values()), sum(odds.values()))))


def demosaiced(stack: np.ndarray, shares: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """Keep what each colour of a Bayer mosaic sees, fill it in bilinearly, and mix the colours."""
    y, x = (np.indices(stack.shape[1:]) + corner[:, None, None]) % 2
    line = np.array([0.5, 1, 0.5])
    cross = np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])
    colours = (
        (y + x == 0, np.outer(line, line)),
        (y + x == 1, cross),
        (y + x == 2, np.outer(line, line)),
    )
    pairs = zip(shares, colours, strict=True)
    return sum(
        w * convolve(stack * seen, fill[None], mode="mirror") for w, (seen, fill) in pairs if w
    )


def processed(stack: np.ndarray, how: str, seed: int = 0) -> np.ndarray:
    """Treat frames in a way that correlates their noise. It is linear, and the seed fixes it."""
    rng, stack = np.random.default_rng([seed, 2]), stack.astype(float)
    if " and " in how:
        first, second = how.split(" and ")
        return processed(processed(stack, first, seed), second, seed + 1)
    if how == "colour-mixed":  # the differences between colours are smoothed far more
        chroma = demosaiced(stack, rng.permutation([1, -1, 0]), rng.integers(0, 2, 2))
        chroma = gaussian_filter(chroma, (0, *[rng.uniform(0.7, 2)] * 2))
        return processed(stack, "camera-filtered", seed) + rng.uniform(0.3, 1.3) * chroma
    if how == "back-projected":  # with a missing wedge, slices share what is slow along X
        slow = gaussian_filter(stack, (0, 0, rng.uniform(0.7, 2.5)))
        shared = (slow - slow.mean()).sum(axis=0) / len(stack) ** 0.5 + slow.mean()
        return gaussian_filter(stack - slow + shared, (0, *rng.uniform(0.2, 0.4, 2)))
    if how == "smoothed":
        return gaussian_filter(stack, (0, 0.7, 0.7))
    if how == "scanned":  # an amplifier that is too slow for the pixel clock
        width, is_causal = rng.uniform(0.35, 0.9), rng.random() < 0.4
        if not is_causal:
            return gaussian_filter(stack, (0, 0, width))
        first = stack[..., :1]
        return first + lfilter([1.3 - width], [1, 0.3 - width], stack - first)
    if how in ("demosaiced", "camera-filtered"):
        mixes = [
            (1, 0, 0),
            (0, 1, 0),
            (0.3, 0.59, 0.11),
            (1.3, -0.3, 0),
            (-0.15, 1.3, -0.15),
            (1 / 3,) * 3,
        ]
        if how == "demosaiced" or rng.random() < 0.5:
            stack = demosaiced(
                stack, np.array(mixes[rng.integers(len(mixes))]), rng.integers(0, 2, 2)
            )
        if how == "demosaiced":
            return stack
        side = rng.uniform(0.4, 1.1)  # a colour camera's own filter, which has zeros
        corner = side * rng.uniform(0, 1)
        kernel = np.array([[corner, side, corner], [side, 1, side], [corner, side, corner]])
        stack = convolve(stack, kernel[None] / kernel.sum(), mode="mirror")
        amount, width = rng.choice([0, rng.uniform(0.3, 4)], p=[0.3, 0.7]), rng.uniform(0.7, 1.4)
        return stack + amount * (stack - gaussian_filter(stack, (0, width, width)))  # and sharpens
    if how == "sharpened":
        return stack + rng.uniform(0.2, 1) * (stack - gaussian_filter(stack, (0, 1.2, 1.2)))
    if how == "reconstructed":
        # Back-projection lacks the slow changes along X, and links the planes.
        slow = gaussian_filter(stack, (0, 0, rng.uniform(2, 6))) - stack.mean(axis=2, keepdims=True)
        return gaussian_filter(stack - slow, (rng.uniform(0, 0.8), *rng.uniform(0.2, 0.5, 2)))
    if how == "enlarged":
        factor, order = rng.choice([1.5, 2, 3, 4]), rng.choice([0, 1, 3])
        part = stack[:, : int(stack.shape[1] / factor) + 2, : int(stack.shape[2] / factor) + 2]
        larger = np.array([zoom(frame, factor, order=order, mode="mirror") for frame in part])
        return larger[:, : stack.shape[1], : stack.shape[2]]
    if how == "rotated":
        angle, order = rng.uniform(-0.3, 0.3), rng.choice([1, 3])
        turn = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        return np.array(
            [affine_transform(frame, turn, order=order, mode="mirror") for frame in stack]
        )
    steps = rng.uniform(-0.5, 0.5, (len(stack), 2))
    if how == "shifted":
        steps[:] = steps[0]
    pairs = zip(stack, steps, strict=True)
    return np.array([shift(frame, step, order=1, mode="reflect") for frame, step in pairs])


def _layer(
    rng: Generator, kind: str, density: float, optics: float, motion: str, count: int, shape: Shape
) -> np.ndarray:
    """Draw one kind of thing in each frame, with a peak of 1."""
    first, seed = None, rng.integers(2**31)
    if motion in ("unrelated", "changing"):
        drawn = [
            SCENES[kind](np.random.default_rng([seed, k]), shape, density) for k in range(count)
        ]
        frames = np.array([imaged(each, optics) for each in drawn])
        frames /= np.maximum(frames.mean(axis=(1, 2), keepdims=True), 1e-20)
        kept = rng.uniform(0.3, 0.97) if motion == "changing" else 0
        for k in range(1, count):
            frames[k] += kept * (frames[k - 1] - frames[k])
    else:
        first = SCENES[kind](rng, shape, density)
        step = rng.normal(size=2) * _between(rng, 0.1, 5)
        times = range(count if motion == "moving" else 1)
        frames = np.array([imaged(first, optics, tuple(k * step)) for k in times])
    return np.broadcast_to(frames / max(frames.max(), 1e-20), (count, *shape))


def _light(rng: Generator, family: _Family, count: int, shape: Shape) -> tuple[np.ndarray, str]:
    """Draw the photons that reach each pixel on average, and describe them."""
    kind, density = _one_of(rng, family.scenes), _between(rng, *family.density)
    optics = _OWN_OPTICS.get(kind) or _between(rng, *family.optics)
    motion = _one_of(rng, family.motions) if count > 1 else "still"
    light = _layer(rng, kind, density, optics, motion, count, shape)
    about = f"{kind} {density:g}, optics {optics:g}, {motion}"
    if rng.random() < 0.5 * family.company:  # the outline of a tissue, or uneven lighting
        outline = smooth_field(rng, shape, _between(rng, 6, 30))
        is_cut = rng.random() < 0.4
        light = light * (
            1 / (1 + np.exp(-4 * outline)) if is_cut else np.exp(rng.uniform(0.1, 0.8) * outline)
        )
        light = light / max(light.max(), 1e-20)
    if rng.random() < 0.08 * family.company:  # a faint texture within it
        within = _layer(rng, "grain", 0.01, max(optics, 0.6), _one_of(rng, _MOTIONS), count, shape)
        light, about = light * (1 + _between(rng, 0.3, 3) * within) / 2, f"{about}, grainy"
    if rng.random() < 0.4 * family.company:  # something else beneath it, or out of focus
        other, motion = _one_of(rng, _SCENES), motion if rng.random() < 0.3 else "still"
        wider = max(optics, 0.4) * rng.choice([1, 1, 3])
        beneath = _layer(rng, other, _between(rng, 3e-4, 0.1), wider, motion, count, shape)
        light, about = light + _between(rng, 0.01, 1) * beneath, f"{about} on {other}"
    if rng.random() < family.transmitted:  # light, or electrons
        light = 1 - _between(rng, 0.03, 0.9) * light / max(light.max(), 1e-20)
        about += ", dark"
    ground = rng.choice(
        [0, _between(rng, 0.001, 0.3), _between(rng, 0.1, 30)], p=[0.25, 0.62, 0.13]
    )
    light = (light + ground) / (1 + ground)
    peak = _between(rng, *family.photons)
    if family.is_dim:
        peak = float(f"{peak / max(light.mean(), 0.01):.2g}")
    flicker = np.exp(rng.normal(0, rng.choice([0, 0.01, 0.1]), (count, 1, 1)))
    return np.maximum(peak * flicker * light, 0), f"{about}, {peak:g} photons on {ground:.1%}"


class Draw(NamedTuple):
    """A simulated stack."""

    about: str
    shot: Shot
    spoiled: np.ndarray  # the noisy image with any hot pixels, stripes and padding
    variance: np.ndarray  # of each pixel's noise, but for one factor
    drift: np.ndarray  # the factor on the variance in each frame, which `variance` includes


def _recorded(
    rng: Generator, light: np.ndarray, detector: str, of_read: np.ndarray
) -> tuple[Shot, np.ndarray]:
    """Detect light, in units of a photon. Also return the variance, given the photons that came."""
    if detector == "even":
        sigma = max(light.mean() * rng.uniform(0.1, 1), 0.1) ** 0.5
        sigma *= _between(rng, 1e-3, 1) if rng.random() < 0.3 else 1  # up to none that matters
        shot = Shot(light + of_read * rng.normal(0, sigma, light.shape), light, 0.0, 0.0, sigma)
        return shot, np.full(light.shape, sigma**2) * of_read**2
    signal, excess = rng.poisson(light).astype(float), 1.0
    read = 0.0 if detector == "counter" else _between(rng, 0.5, 12 if rng.random() < 0.3 else 2.5)
    if detector in PULSES:
        shape = 1 if detector == "EMCCD" else _between(rng, 1.5, 15)
        signal, excess, read = (
            rng.gamma(shape * signal, 1 / shape),
            1 + 1 / shape,
            _between(rng, 0.01, 0.6),
        )
    noise = rng.normal(0, read, light.shape)
    if detector == "sCMOS":  # each pixel has its own read noise, and an offset
        own = rng.lognormal(0, rng.uniform(0.1, 0.45), light.shape[1:])
        noise = noise * own / np.sqrt(np.mean(own**2)) + rng.normal(
            0, rng.uniform(0, 0.3) * read, own.shape
        )
    return Shot(signal + of_read * noise, light, 0.0, excess, read), excess * signal + (
        of_read * read
    ) ** 2


def _clipped(shot: Shot, low: float, high: float) -> Shot:
    """Clip the image. The truth moves by what that adds on average."""
    noisy, clean = shot.noisy.clip(low, high), shot.clean
    parts = np.array_split(np.argsort(clean, axis=None), 30)
    levels, added = (
        [a.flat[k].mean() for k in parts] for a in (clean, np.maximum(low - shot.noisy, 0))
    )
    return shot._replace(
        noisy=noisy, clean=np.minimum(clean + np.interp(clean, levels, added), high)
    )


def _spoiled(rng: Generator, shot: Shot) -> np.ndarray:
    """Add what is neither sample nor noise."""
    image, sigma = shot.noisy.astype(float), np.std(shot.noisy - shot.clean)
    if rng.random() < 0.1:
        offsets = rng.normal(
            0, sigma * _between(rng, 0.1, 1), (rng.choice([1, len(image)]), 1, max(image.shape))
        )
        image += (
            offsets[..., : image.shape[2]]
            if rng.random() < 0.5
            else offsets.swapaxes(1, 2)[:, : image.shape[1]]
        )
    if rng.random() < 0.12:
        is_hot = rng.random(image.shape[1:]) < _between(rng, 1e-4, 4e-3)
        heights = (
            _between(rng, 1, 30)
            * np.ptp(image)
            * rng.lognormal(0, rng.choice([0, 1]), is_hot.sum())
        )
        image[:, is_hot] += heights
    if rng.random() < 0.06:
        rows, columns = (rng.integers(0, length // 3) for length in image.shape[1:])
        image[:, :rows] = image[:, :, :columns] = rng.choice([0, np.nan])
    return image


def _drift(rng: Generator, count: int) -> np.ndarray:
    """Draw the factors that scale frames back to even brightness, after fading or a jump."""
    if rng.random() > {3: 0.06, 6: 0.6}.get(count, 0):
        return np.ones(count)
    steps = np.linspace(0, 1, 3) if count == 3 else np.array([0, 0, 0, 1, 1, 1])
    return _between(rng, 1.5, 20) ** (steps if rng.random() < 0.5 else 1 - steps)


def _after_processing(
    rng: Generator, shot: Shot, variance: np.ndarray, how: str, seed: int
) -> tuple[Shot, np.ndarray]:
    """Process an image with its truth, and follow its variance but for one factor."""
    noisy, clean = (processed(each, how, seed) for each in shot[:2])
    if how in (
        "sharpened",
        "reconstructed",
        "camera-filtered",
        "colour-mixed",
        "back-projected",
    ):  # these have negative taps
        variance = gaussian_filter(variance, (0, 0.7, 0.7))
    else:
        variance = processed(variance, how, seed)
    if "scanned" in how and rng.random() < 0.4:  # the digitiser's own noise is white
        white = np.sqrt(variance.mean()) * rng.uniform(0.03, 0.3)
        noisy, variance = noisy + rng.normal(0, white, noisy.shape), variance + 2 * white**2
    if how in _FAMILIES["colour"].processing and rng.random() < 0.4:  # a display's gamma
        top, lift = max(noisy.max(), 1), 3 * shot.read_noise + 1
        variance = variance * (((clean.clip(0) + lift) / top) ** (1 / 2.2 - 1) / 2.2) ** 2
        noisy, clean = (top * ((a + lift).clip(0) / top) ** (1 / 2.2) for a in (noisy, clean))
    return shot._replace(noisy=noisy, clean=clean), variance


def drawn_at_random(seed: int, of_family: str = "") -> Draw:
    """Draw a stack of one frame or several, of any usual family or of one that is named."""
    rng = np.random.default_rng([seed, 1])
    usual = _one_of(rng, {name: _FAMILIES[name].odds for name in _USUAL})
    family = _FAMILIES[of_family or usual]
    shape = tuple(int(rng.choice([64, 80, 96, 100, 120, 128, 144, 160, 192])) for _ in "YX")
    count = int(rng.choice([1, 2, 3, 6], p=[0.45, 0.04, 0.45, 0.06]))
    light, about = _light(rng, family, count, shape)
    if family.is_combed:
        light[:, ::2] = np.roll(light[:, ::2], rng.integers(1, 5), axis=-1)
    if rng.random() < 0.08:
        light = light[:, : rng.integers(8, shape[0]), : rng.integers(16, shape[1])]
    drift, detector = _drift(rng, count), _one_of(rng, family.detectors)
    scale = drift[:, None, None]
    # The read noise of a shorter exposure is kept in step, so that one factor tells all.
    shot, variance = _recorded(rng, light / scale, detector, scale**-0.5)
    shot = shot._replace(noisy=shot.noisy * scale, clean=shot.clean * scale)
    variance = variance * scale**2
    if (how := _one_of(rng, family.processing)) != "raw":
        shot, variance = _after_processing(rng, shot, variance, how, seed)
    is_clipped, saturates = rng.random(2) < (0.15, 0.08)
    if is_clipped or saturates:
        high = np.quantile(shot.noisy, rng.uniform(0.9, 0.9995)) + 3 if saturates else np.inf
        shot = _clipped(shot, 0 if is_clipped else -np.inf, high)
    shot, unit = _stored(rng, shot, detector)
    if rng.random() < 0.5:
        shot = shot._replace(noisy=shot.noisy.swapaxes(1, 2), clean=shot.clean.swapaxes(1, 2))
        variance = variance.swapaxes(1, 2)
    is_rounded = shot.noisy.dtype.kind != "f" and (detector != "counter" or how != "raw")
    variance = unit**2 * np.maximum(variance, 0) + is_rounded / 12
    steps = [f"{count} frames of {shot.noisy.shape[1:]}", detector, how, shot.noisy.dtype.name]
    states = {"clipped": is_clipped, "saturated": saturates, "drifting": drift.max() > 1}
    steps += [word for word, is_so in states.items() if is_so]
    return Draw(", ".join([about, *steps]), shot, _spoiled(rng, shot), variance, drift)


def _stored(rng: Generator, shot: Shot, detector: str) -> tuple[Shot, float]:
    """Scale to counts, add a baseline and convert as a user does. Also return a photon's count."""
    dtype = _one_of(rng, {"uint8": 5, "uint16": 7, "int32": 2, "float32": 5, "float64": 1})
    unit = _between(rng, *(20, 400) if detector in PULSES else (0.5, 8))
    unit = 1 if detector == "counter" else unit
    baseline = float(rng.choice([0, 100, 500, 20000]))
    if dtype.startswith("uint"):
        room = 254 if dtype == "uint8" else 45000
        unit = min(unit, room / max(np.ptp(shot.noisy), 1))
        baseline = min(
            baseline * (dtype == "uint16"), np.iinfo(dtype).max - np.ceil(unit * shot.noisy.max())
        )
        baseline = max(baseline, -np.floor(unit * shot.noisy.min()))
    noisy, clean = (baseline + unit * each for each in shot[:2])
    noisy = (
        np.rint(noisy).clip(np.iinfo(dtype).min, np.iinfo(dtype).max) if "int" in dtype else noisy
    )
    return Shot(
        noisy.astype(dtype), clean, baseline, unit * shot.gain, unit * shot.read_noise
    ), unit
