"""Score the automatic choices on images that they were not tuned on.

They are scikit-image's bundled pictures, under simulated noise.
"""

import numpy as np
from common import Pair, header, row
from quality import best_strength
from scipy.ndimage import gaussian_filter
from skimage import data

from napari_tvstokes import denoise


def noises(clean: np.ndarray) -> dict[str, np.ndarray]:
    """Spoil an image in three ways."""
    rng = np.random.default_rng(0)
    blurred = gaussian_filter(rng.normal(size=clean.shape), 0.7)
    return {
        "few photons": 16.0 * rng.poisson(clean / 16),
        "camera": rng.poisson(clean) + rng.normal(0, 3, clean.shape),
        "correlated": clean + 15 * blurred / blurred.std(),
    }


def main() -> None:
    """Print, for each kind of noise, the means over the images and the worst loss."""
    images = {
        name: getattr(data, name)()[:512, :512]
        for name in ("cell", "camera", "moon", "coins", "brick")
    }
    images["immunohistochemistry"] = data.immunohistochemistry()[..., 2]
    images["phantom"] = 10 + 200 * data.shepp_logan_phantom()
    header("Noise", "Noisy, dB", "Plain", "Default", "Best strength", "Worst loss to plain")
    for kind in ("few photons", "camera", "correlated"):
        scores = []
        for name, image in images.items():
            pair = Pair(name, noises(image.astype(float))[kind], image.astype(float))
            results = pair.noisy, denoise(pair.noisy, model="plain"), denoise(pair.noisy)
            scores.append([pair.psnr(r) for r in (*results, best_strength(pair)(pair.noisy))])
        loss = np.array(scores) @ (0, 1, -1, 0)
        worst = f"{loss.max():.2f} ({list(images)[loss.argmax()]})"
        row(kind, *(f"{mean:.2f}" for mean in np.mean(scores, axis=0)), worst)


if __name__ == "__main__":
    main()
