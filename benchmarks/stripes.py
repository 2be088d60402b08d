"""Score the removal of stripes, simulated over real pairs and in a real miniscope movie.

The constants were chosen with these pairs in view; the other half of FMD is not used. With
pyvsnr and pyfftw installed, VSNR is scored as a peer, at the best of three levels for each image.
"""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import tifffile
from common import Pair, cameras, data_folder, fmd, header, row, side_by_side, w2s
from measures import rms
from scipy.ndimage import gaussian_filter

from napari_tvstokes import denoise
from napari_tvstokes.verdict.patterns import offset_warnings

STRENGTH = 0.7  # of the pair's rms noise


def _fading(shape: tuple[int, ...]) -> np.ndarray:
    field = gaussian_filter(np.random.default_rng(1).normal(size=shape), (60, 1))
    return field / field.std()


def _even(pattern: Callable[[tuple[int, ...]], np.ndarray]) -> Callable[[Pair], np.ndarray]:
    return lambda pair: STRENGTH * rms(pair.noisy - pair.truth) * pattern(pair.noisy.shape)


def _shadows(pair: Pair) -> np.ndarray:
    light = pair.truth - np.quantile(pair.truth, 0.001)
    return light * np.expm1(0.2 * _fading(light.shape) - 0.02)


def _wave(shape: tuple[int, ...]) -> np.ndarray:
    return 2**0.5 * np.sin(np.tensordot([0.43, 0.29], np.indices(shape), 1))


# The option, what is added, and the length and angle of the peer's filter.
KINDS = {
    "Columns": ("columns", _even(lambda s: np.random.default_rng(0).normal(size=s[1])), 1000, 90),
    "Rows": ("rows", _even(lambda s: np.random.default_rng(0).normal(size=(s[0], 1))), 1000, 0),
    "Fading columns": ("fading-columns", _even(_fading), 60, 90),
    "Shadows of 20% of the light": ("fading-columns", _shadows, 60, 90),
    "Slanted pickup": ("slanted", _even(_wave), None, None),
}


def by_vsnr(pair: Pair, striped: np.ndarray, length: float, angle: float) -> float:
    """Return the best PSNR after VSNR and our denoising."""
    from pyvsnr import vsnr2d

    scores, top = [], np.abs(striped).max()
    for level in (1, 10, 100):
        shape = {"name": "Gabor", "noise_level": level, "sigma": (length, 0.1), "theta": angle}
        cleaned = top * vsnr2d((striped / top).astype("f4"), [shape], algo="numpy", norm=False)
        scores.append(pair.psnr(denoise(cleaned.reshape(striped.shape))))
    return max(scores)


def simulated(pairs: list[Pair]) -> None:
    """Print the mean dB lost against the pair without stripes, and the worst cost without any."""
    usual = np.array([pair.psnr(denoise(pair.noisy)) for pair in pairs])
    header("Stripes", "Left in", "Removed", "VSNR", "Worst cost without stripes", "Noticed")
    for name, (option, added, length, angle) in KINDS.items():
        striped = [(pair, pair.noisy + added(pair)) for pair in pairs]
        left, removed = (
            np.mean(usual - [pair.psnr(denoise(each, stripes=kind)) for pair, each in striped])
            for kind in (None, option)
        )
        peer = "-"
        if length and find_spec("pyvsnr"):
            peer = f"{np.mean(usual - [by_vsnr(*each, length, angle) for each in striped]):.2f}"
        without = "both" if option in ("rows", "columns") else option
        cost = max(usual - [pair.psnr(denoise(pair.noisy, stripes=without)) for pair in pairs])
        noticed = sum(bool(offset_warnings([each[:256, :256]])) for _, each in striped)
        row(
            name, f"{left:.2f}", f"{removed:.2f}", peer, f"{cost:.2f}", f"{noticed} of {len(pairs)}"
        )
    false = [p.name for p in pairs if offset_warnings([p.noisy[:256, :256].astype(float)])]
    print("\nNoticed without any:", false)


def bands(movie: np.ndarray) -> float:
    """Return the scatter of the rows' means that is new in each frame."""
    means = (movie - movie.mean(axis=0)).mean(axis=-1)
    return float((means - means.mean(axis=-1, keepdims=True)).std())


def real(data: Path) -> None:
    """Print the bands that stay, and the time."""
    movie = tifffile.imread(data / "stripes" / "tyx_miniscope.tif")
    print(f"Bands that stay: {bands(denoise(movie, stripes='rows')) / bands(movie):.1%}")
    stack = np.array([pair.noisy for pair in fmd(data)][:16])
    alone, first = side_by_side(lambda: denoise(stack), lambda: denoise(stack, stripes="both"))
    print(f"Time with both, over that without: {first / alone:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = data_folder(__doc__)
    simulated([*cameras(folder), *list(fmd(folder))[::2], *w2s(folder)])
    real(folder)
