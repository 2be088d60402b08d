"""Train the network that measures noise, on simulated images alone, and write its weights.

Run it with ``python run.py train``. A loss is an error in the log of the noise's power. Too little
noise loses decibels and too much erases the sample, so an error upward is up to four times as dear.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from noise_examples import FIRST_SEED, Example, examples

from napari_tvstokes.noise import network
from napari_tvstokes.noise.features import BLOCK, CANDIDATES, Tiles, band_means, block_basis
from napari_tvstokes.noise.spectrum import WHITE_SHARE, coarseness

_WIDTH, _HEADS, _SUMMARY = 72, 3, 64
_BATCH, _RATE, _DECAY = 128, 2e-3, 0.05
_UPWARD, _HARMLESS = 4.0, 0.2  # times as dear; from this error in logs on
_HELD_OUT = 2048
_SCENES = {"": 100_000, "bare speckle": 7000, "binned": 5000, "lone photons": 4000}
_SCENES |= {"colour mixed": 4000, "tomogram": 2000, "combed": 2500}
_SCENES |= {"resonant": 2500, "finest speckle": 4000}
_MOST_AT_STAKE = 12.0  # decibels; an empty field gains far more, and shows nobody anything
_UNWHITENED = 0.02  # the variance below which a mix of features is not enlarged further


def initial_layers(features: int, seed: int) -> dict[str, np.ndarray]:
    """Draw small random weights."""
    shapes = {"tile 1": (features + 6, _WIDTH), "tile 2": (_WIDTH, _WIDTH)}
    shapes["of all"] = features, _WIDTH
    for k in "12":
        shapes |= {f"attention {k}": (_WIDTH, _HEADS), f"summary {k}": (_HEADS * _WIDTH, _SUMMARY)}
        shapes |= {f"own {k}": (_WIDTH, _WIDTH), f"shared {k}": (_SUMMARY, _WIDTH)}
        shapes[f"update {k}"] = _WIDTH, _WIDTH
    shapes |= {"of tile": (_WIDTH, 2 + CANDIDATES), "of image": (_SUMMARY, 5)}
    rng, layers = np.random.default_rng(seed), {}
    for name, (inputs, outputs) in shapes.items():
        size = (0.05 if name.startswith("of ") else 1) / inputs**0.5
        layers[name] = np.vstack(
            [rng.normal(0, size, (inputs, outputs)), np.zeros(outputs)]
        ).astype("f4")
    layers["of image"][-1, :2] = -2  # most noise is white
    return layers


def model_spectrum(correlation: jax.Array, log_coarse: jax.Array) -> jax.Array:
    """Return what `noise_power` gives in the 6×6 bands."""
    lags, basis = np.arange(BLOCK), block_basis()
    distance = np.abs(np.subtract.outer(lags, lags))
    by_lag = band_means() @ np.array([np.diag(basis @ (distance == d) @ basis.T) for d in lags]).T
    down, across = (by_lag @ jnp.exp(jnp.log(c + 1e-6) * lags**2) for c in correlation)
    squares = (np.pi * (lags + 0.5) / BLOCK) ** 2
    is_coarse = band_means() @ coarseness(np.add.outer(squares, squares)) @ band_means().T
    power = (1 - WHITE_SHARE) * jnp.outer(down, across) + WHITE_SHARE
    power *= 1 + jnp.expm1(log_coarse) * is_coarse
    sizes = 1 / band_means().max(axis=1)
    return power / (sizes @ power @ sizes) * BLOCK**2


def cost(error: jax.Array, stake: jax.Array) -> jax.Array:
    """Price an error. Too small a noise can lose no more than the decibels that are at stake."""
    size, most = jnp.sqrt(error**2 + 0.03**2), 0.7 + stake / 3
    upward = size + (_UPWARD - 1) * jnp.maximum(error - _HARMLESS, 0) / (1 + (stake / 12) ** 2)
    return jnp.where(error < 0, most * jnp.log1p(size / most), upward)


class Losses(NamedTuple):
    """The parts of the loss of one example."""

    line: jax.Array
    tiles: jax.Array
    extremes: jax.Array
    shape: jax.Array
    doubt: jax.Array


def losses(layers: network.Layers, example: Example) -> tuple[Losses, jax.Array]:
    """Score the network on one example. Also return the mean error of its line."""
    tiles = Tiles(example.features.astype("f4"), example.level, example.log_power)
    reading = network.read_tiles(layers, tiles, example.is_used, jnp)
    line = network.fit_line(
        reading.level, reading.log_variance - example.log_drift, reading.weight, jnp
    )
    # The bands count by the noise that they hold. The coarsest hold the blocks' means too.
    sizes = 1 / band_means().max(axis=1)
    shares = jnp.exp(example.log_spectrum) * np.sqrt(np.outer(sizes, sizes))
    shares = shares.at[:2, :2].multiply(0.3)
    shares /= shares.sum()
    misshape = (
        jnp.log(model_spectrum(reading.correlation, reading.log_coarse)) - example.log_spectrum
    )
    offset = (shares * misshape).sum()

    def on_line(level: jax.Array) -> jax.Array:
        return line.log_variance(level, jnp) + example.log_drift + offset

    # Under a photon a pixel, it is the floor that the gain sets which counts.
    gain = line.slope * jnp.exp(line.log_darkest + offset + example.log_drift.mean())
    least = jnp.where(example.is_used, example.log_variance, jnp.inf).min()
    log_floor = jnp.log(0.375 * gain.clip(0, 1e9) ** 2 + 0.1 * jnp.exp(least))

    priced = partial(cost, stake=jnp.minimum(example.stake, _MOST_AT_STAKE))

    def mean(values: jax.Array) -> jax.Array:
        # A noisier tile counts for more, as it does in the error of the result.
        weights = example.is_used * jnp.exp(example.log_variance.clip(-20, 20) / 3)
        return (values * weights).sum() / weights.sum()

    error = on_line(reading.level) - example.log_variance
    extremes = (
        jnp.logaddexp(on_line(at), log_floor) - truth
        for at, truth in zip(example.extreme_levels, example.log_extremes, strict=True)
    )
    is_under = jax.lax.stop_gradient(mean(error)) < -np.log(2)
    parts = Losses(
        mean(priced(error)),
        0.5 * mean(priced(reading.log_variance + offset - example.log_variance)),
        0.15 * sum(mean(priced(each)) for each in extremes),
        0.7 * (shares * jnp.sqrt((misshape - offset) ** 2 + 0.02**2)).sum(),
        0.1 * optax.sigmoid_binary_cross_entropy(reading.doubt, is_under),
    )
    return parts, mean(error)


def fewer_tiles(batch: Example, rng: np.random.Generator) -> Example:
    """Drop tiles at random, from half of the examples."""
    kept = np.minimum(rng.uniform(0.15, 2, (len(batch.level), 1)), 1)
    is_used = batch.is_used & (rng.random(batch.is_used.shape) < kept)
    is_used[:, 0] |= ~is_used.any(axis=1)
    return batch._replace(is_used=is_used)


def whitening(drawn: Example) -> tuple[np.ndarray, np.ndarray]:
    """Return the features' mean, and a matrix that gives their fine differences more weight."""
    features = drawn.features[: _HELD_OUT * 4][drawn.is_used[: _HELD_OUT * 4]].astype(float) / 2
    powers, vectors = np.linalg.eigh(np.cov(features.T))
    gains = 0.5 * (powers + _UNWHITENED) ** -0.5
    return features.mean(axis=0).astype("f4"), (vectors * gains @ vectors.T).astype("f4")


def with_whitening(mean: np.ndarray, matrix: np.ndarray, layers: network.Layers) -> network.Layers:
    """Fold that into the layers that see features, so that it costs nothing later."""
    folded = dict(layers)
    for name in ("tile 1", "of all"):
        weights = matrix @ layers[name][: len(mean)]
        rest = jnp.asarray(layers[name][len(mean) :]).at[-1].add(-mean @ weights)
        folded[name] = jnp.vstack([weights, rest])
    return folded


def trained(drawn: Example, epochs: int, seed: int) -> network.Layers:
    """Fit the weights with Muon, and print how examples that are held out fare."""
    held_out, rest = (Example(*(a[part] for a in drawn)) for part in np.s_[:_HELD_OUT, _HELD_OUT:])
    batches, rng = len(rest.level) // _BATCH, np.random.default_rng(seed)
    schedule = optax.warmup_cosine_decay_schedule(0, _RATE, 300, epochs * batches)
    optimiser = optax.chain(
        optax.zero_nans(),
        optax.clip_by_global_norm(1),
        optax.contrib.muon(schedule, weight_decay=_DECAY),
    )
    folded = partial(with_whitening, *whitening(rest))
    scored = jax.jit(lambda layers, batch: jax.vmap(losses, (None, 0))(folded(layers), batch))

    @jax.jit
    def step(layers: network.Layers, state: optax.OptState, batch: Example) -> tuple:
        gradient = jax.grad(lambda each: sum(scored(each, batch)[0]).mean())(layers)
        updates, state = optimiser.update(gradient, state, layers)
        return optax.apply_updates(layers, updates), state

    layers = initial_layers(drawn.features.shape[-1], seed)
    state, start = optimiser.init(layers), time.monotonic()
    for epoch in range(epochs):
        for picked in rng.permutation(len(rest.level))[: batches * _BATCH].reshape(batches, -1):
            layers, state = step(
                layers, state, fewer_tiles(Example(*(a[picked] for a in rest)), rng)
            )
        parts, errors = scored(layers, held_out)
        print(
            f"epoch {epoch + 1}, {time.monotonic() - start:.0f} s:",
            *(f"{name} {np.mean(values):.3f}" for name, values in parts._asdict().items()),
            f"| over twice the noise {np.mean(errors > np.log(2)):.2%},",
            f"under half {np.mean(errors < -np.log(2)):.2%}",
            flush=True,
        )
    return folded(layers)


def draw(share: float, seed: int) -> Example:
    """Simulate the examples on all cores."""
    jobs, first = [], FIRST_SEED * (1 + seed)
    for family, count in _SCENES.items():
        seeds = first + np.arange(round(share * count))
        jobs += [(part, family) for part in np.array_split(seeds, -(-len(seeds) // 500))]
        first += count
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        parts = list(pool.map(examples, *zip(*jobs, strict=True)))
    return Example(*map(np.concatenate, zip(*parts, strict=True)))


def main() -> None:
    """Draw, train and write."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of scenes")
    parser.add_argument("--epochs", type=int, default=20)
    args, start = parser.parse_args(), time.monotonic()
    layers = trained(draw(args.share, args.seed), args.epochs, args.seed)
    path = Path(network.__file__).with_name(network.WEIGHTS_FILE)
    np.savez_compressed(path, **{name: np.asarray(a, np.float16) for name, a in layers.items()})
    print(f"Wrote {path.stat().st_size:,} bytes in {(time.monotonic() - start) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
