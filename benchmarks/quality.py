"""Score the defaults beside scikit-image's denoisers, each given its best parameter."""

import time
from collections import defaultdict
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from common import OUT, Pair, data_folder, fmd, header, row, w2s
from measures import rms
from scipy.optimize import minimize_scalar
from skimage.metrics import structural_similarity
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from napari_tvstokes import choose_settings, denoise

Method = Callable[[np.ndarray], np.ndarray]
SHOWN = ("Confocal_FISH_1", "TwoPhoton_MICE_1", "WideField_BPAE_G_1", "010_0")


def best_parameter(pair: Pair, method: Callable[[np.ndarray, float], np.ndarray]) -> Method:
    """Tune a peer's one parameter on the truth."""
    image = pair.noisy.astype(np.float32)
    sigma = rms(image) / rms(pair.at_unit_noise())
    found = minimize_scalar(
        lambda x: -pair.psnr(method(image, sigma * np.exp(x))),
        bounds=(-1.5, 2),
        options={"xatol": 0.08},
    )
    return lambda noisy: method(noisy.astype(np.float32), sigma * np.exp(found.x))


def best_strength(pair: Pair) -> Method:
    """Tune the strength on the truth."""
    options = choose_settings(pair.noisy).options()

    def method(power: float) -> Method:
        return lambda noisy: denoise(noisy, **options | {"strength": np.exp(power)})

    found = minimize_scalar(
        lambda x: -pair.psnr(method(x)(pair.noisy)), bounds=(-1, 1.3), options={"xatol": 0.15}
    )
    return method(found.x)


def methods(pair: Pair) -> dict[str, Method]:
    """Name each method, ready for one image."""
    return {
        "Noisy": lambda noisy: noisy,
        "TV, best weight": best_parameter(pair, denoise_tv_chambolle),
        "Non-local means, best h": best_parameter(pair, lambda f, h: denoise_nl_means(f, 7, 11, h)),
        "TV-Stokes, plain": lambda noisy: denoise(noisy, model="plain"),
        "TV-Stokes, default": denoise,
        "TV-Stokes, best strength": best_strength(pair),
    }


def draw(crops: dict[str, dict[str, np.ndarray]]) -> None:
    """Draw crops side by side."""
    _, grid = plt.subplots(len(crops), 5, figsize=(11, 2.25 * len(crops)), layout="constrained")
    for axes, (name, images) in zip(grid, crops.items(), strict=True):
        shown = [title for title in images if "plain" not in title and "strength" not in title]
        low, high = np.quantile(images["Truth"], (0.002, 0.998))
        for axis, title in zip(axes, shown, strict=True):
            axis.imshow(images[title], cmap="gray", vmin=low, vmax=high)
            axis.set(xticks=[], yticks=[], title=title if name == SHOWN[0] else "")
        axes[0].set_ylabel(name)
    OUT.mkdir(exist_ok=True)
    plt.savefig(OUT / "quality.png", dpi=100)
    print(f"Crops are in {OUT / 'quality.png'}")


def main() -> None:
    """Print the tables and draw the crops."""
    data, crops = data_folder(__doc__), defaultdict(dict)
    for title, pairs in (("FMD", list(fmd(data))), ("W2S", list(w2s(data)))):
        scores = defaultdict(list)
        for pair in pairs:
            for name, method in methods(pair).items():
                start = time.perf_counter()
                result = method(pair.noisy)
                elapsed, image = time.perf_counter() - start, pair.comparable(result)
                ssim = structural_similarity(image, pair.clean, data_range=255)
                scores[name].append((pair.psnr(result), ssim, elapsed))
                crops[pair.name][name] = image[160:352, 160:352]
            crops[pair.name]["Truth"] = pair.clean[160:352, 160:352]
        header(f"{title}, {len(pairs)} pairs", "PSNR, dB", "SSIM", "Seconds")
        for name, values in scores.items():
            row(name, *map(format, np.mean(values, axis=0), (".2f", ".3f", ".2f")))
        loss = np.subtract(scores["TV-Stokes, best strength"], scores["TV-Stokes, default"])[:, 0]
        worst = ", ".join(f"{loss[k]:.2f} dB ({pairs[k].name})" for k in np.argsort(-loss)[:3])
        print(f"\nFurthest below its best strength: {worst}")
    draw({name: crops[name] for name in SHOWN})


if __name__ == "__main__":
    main()
