"""What the benchmarks share: the real images, their scoring, and timing."""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from measures import psnr, rms

OUT = Path(__file__).parent / "out"
IMAGES = Path(__file__).parents[1] / "docs" / "images"
# The real frames that the constants of the rule are fitted on.
TRAINING = (
    *("scmos_actin_010ms", "scmos_mito_100ms", "scmos_nucleus_010ms", "scmos_tubulin_200Hz"),
    *("widefield_actin", "widefield_mito", "010_0", "060_2"),
    *("Confocal_BPAE_B_1", "Confocal_BPAE_G_1", "TwoPhoton_BPAE_R_1", "TwoPhoton_MICE_1"),
    *("WideField_BPAE_B_1", "Confocal_BPAE_G_2"),
)


class Pair(NamedTuple):
    """A noisy image and its truth, with ``noisy ≈ gain * clean + offset``."""

    name: str
    noisy: np.ndarray
    clean: np.ndarray
    gain: float | None = None
    offset: float = 0.0

    def comparable(self, result: np.ndarray) -> np.ndarray:
        """Bring a result to the truth's scale, as each data set prescribes."""
        result = result.astype(float)
        return result.clip(0, 255) if self.gain is None else (result - self.offset) / self.gain

    def psnr(self, result: np.ndarray) -> float:
        """Score a result, for a range of 255."""
        return psnr(self.comparable(result), self.clean)

    @property
    def truth(self) -> np.ndarray:
        """The truth in the noisy image's units."""
        return (self.gain or 1) * self.clean + self.offset

    def at_unit_noise(self) -> np.ndarray:
        """Divide the noisy image by its true rms noise."""
        sigma = rms(self.noisy - self.truth)
        return (self.noisy / sigma).astype(np.float32)


def fmd(data: Path, pattern: str = "*") -> Iterator[Pair]:
    """Load FMD pairs."""
    for path in sorted((data / "fmd" / "noisy").glob(f"{pattern}.png")):
        clean = imagecodecs.imread(data / "fmd" / "clean" / path.name)
        yield Pair(path.stem, imagecodecs.imread(path), clean.astype(float))


def w2s(data: Path) -> Iterator[Pair]:
    """Load the W2S pairs."""
    for path in sorted((data / "w2s" / "noisy").glob("*.tif")):
        noisy, clean = tifffile.imread(path), tifffile.imread(data / "w2s" / "clean" / path.name)
        yield Pair(
            path.stem, noisy, clean.astype(float), *np.polyfit(clean.ravel(), noisy.ravel(), 1)
        )


def cameras(data: Path) -> Iterator[Pair]:
    """Load the pairs from other cameras, each scored for its reference's own range."""
    for path in sorted((data / "cameras" / "noisy").glob("*.tif")):
        clean = tifffile.imread(data / "cameras" / "clean" / path.name).astype(float)
        gain = np.ptp(clean) / 255
        yield Pair(path.stem, tifffile.imread(path), clean / gain, gain)


def data_folder(description: str | None) -> Path:
    """Read the data folder from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="holds fmd/, w2s/, cameras/ and stacks/")
    data = parser.parse_args().data
    if not (data / "fmd" / "noisy").is_dir():
        parser.error(f"{data} has no fmd/noisy folder")
    return data


def seconds(function: Callable[..., Any], *args: Any, repeats: int = 3, **options: Any) -> float:
    """Time a call: the best of several."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*args, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    """Begin a Markdown table."""
    print()
    row(*cells)
    row(*["---"] * len(cells))


def side_by_side(*calls: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Time calls in turn, so that all meet the same load on the machine; the best of each."""
    return np.min(
        [[seconds(call, repeats=1) for call in calls] for _ in range(rounds)], axis=0
    ).tolist()
