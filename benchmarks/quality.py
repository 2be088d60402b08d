"""Score the defaults beside scikit-image's denoisers, each given its best parameter."""

import time
from collections import defaultdict
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from common import OUT, Pair, data_folder, fmd, header, rms, row, w2s
from scipy.optimize import minimize, minimize_scalar
from skimage.metrics import structural_similarity
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from napari_tvstokes import Weights, choose_settings, denoise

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


def best_weights(pair: Pair) -> Method:
    """Tune alpha, beta and eta1 on the truth, starting from the automatic choice."""
    settings = choose_settings(pair.noisy)
    start = np.log([settings.weights.alpha, settings.weights.beta, settings.weights.eta1])

    def method(x: np.ndarray) -> Method:
        weights = Weights(*np.exp(np.maximum(x, np.log(0.02))))
        return lambda noisy: denoise(noisy, noise=settings.noise, weights=weights)

    options = {"maxfev": 45, "initial_simplex": [start, *(start + np.diag([0.5, -0.4, -0.8]))]}
    return method(
        minimize(
            lambda x: -pair.psnr(method(x)(pair.noisy)),
            start,
            method="Nelder-Mead",
            options=options,
        ).x
    )


def methods(pair: Pair) -> dict[str, Method]:
    """Name each method, ready for one image."""
    return {
        "Noisy": lambda noisy: noisy,
        "TV, best weight": best_parameter(pair, denoise_tv_chambolle),
        "Non-local means, best h": best_parameter(pair, lambda f, h: denoise_nl_means(f, 7, 11, h)),
        "TV-Stokes, default": denoise,
        "TV-Stokes, adaptive": lambda noisy: denoise(noisy, adaptive=True),
        "TV-Stokes, best weights": best_weights(pair),
    }


def draw(crops: dict[str, dict[str, np.ndarray]]) -> None:
    """Draw crops side by side."""
    _, grid = plt.subplots(len(crops), 5, figsize=(11, 2.25 * len(crops)), layout="constrained")
    for axes, (name, images) in zip(grid, crops.items(), strict=True):
        shown = [title for title in images if "adaptive" not in title and "weights" not in title]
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
        loss = np.subtract(scores["TV-Stokes, best weights"], scores["TV-Stokes, default"])[:, 0]
        worst = ", ".join(f"{loss[k]:.2f} dB ({pairs[k].name})" for k in np.argsort(-loss)[:3])
        print(f"\nFurthest below its best weights: {worst}")
    header("Four frames as a time-lapse", "Per frame, dB", "TYX, dB", "Time spacing")
    for first in fmd(data, "*_1"):
        scene = first.name.removesuffix("_1")
        frames = np.stack([pair.noisy for pair in fmd(data, f"{scene}_?")])
        settings = choose_settings(frames, couple="TYX")
        results = denoise(frames), denoise(frames, **settings.options())
        row(
            scene,
            *(f"{np.mean(list(map(first.psnr, r))):.2f}" for r in results),
            settings.spacing[0],
        )
    draw({name: crops[name] for name in SHOWN})


if __name__ == "__main__":
    main()
