"""A small network that tells, from the tiles of an image, how strong its noise is.

It only measures, and draws no pixel. ``benchmarks/train_noise.py`` trains this very code, on JAX's
arrays in place of NumPy's, so it uses only what both have.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from .features import CANDIDATES, Tiles
from .model import MAX_CORRELATION

Layers = Mapping[str, Array]  # each a matrix whose last row is the bias

WEIGHTS_FILE = "network.npz"
_MOST_SCATTER = 0.8  # of the levels of empty tiles, in sigmas of a pixel
_LOG_RISES = np.linspace(0, 24, 49)  # of the variance, from the darkest tile to the brightest
_CHANCE_RISE, _CLEAR_RISE = 0.05, 0.25  # in logs; an even field must not get a gain


class Reading(NamedTuple):
    """What the network makes of some tiles."""

    level: Array  # of each tile, without what chance adds to the darkest
    log_variance: Array  # of each tile's noise
    weight: Array  # of each tile, in the fit of a line
    correlation: Array  # along Y and X
    log_coarse: Array
    doubt: Array  # the log odds that the noise has over twice that variance


class Line(NamedTuple):
    """The variance against brightness: ``exp(log_darkest) * (1 + slope * (level - darkest))``."""

    darkest: Array
    log_darkest: Array
    slope: Array

    def log_variance(self, level: Array, xp: Any = np) -> Array:
        """Return the log of the variance at some brightnesses."""
        return self.log_darkest + xp.log(xp.maximum(1 + self.slope * (level - self.darkest), 1e-3))


@cache
def trained_layers() -> Layers:
    """Load the weights that come with the package."""
    with files(__package__).joinpath(WEIGHTS_FILE).open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files}


def _softmax(xp: Any, logits: Array, axis: int) -> Array:
    shares = xp.exp(logits - logits.max(axis, keepdims=True))
    return shares / shares.sum(axis, keepdims=True)


def on_one_ground(xp: Any, level: Array, is_used: Array, scatter: Array) -> Array:
    """Draw the levels of empty tiles together. Their scatter would forbid a steep line."""
    darkest = xp.where(is_used, level, xp.inf).min()
    lift = ((level - darkest) / scatter).clip(0, 1e4)
    ground = _softmax(xp, xp.where(is_used, -lift, -1e9), 0) @ lift
    above = xp.maximum(lift - ground, 0)
    return level + scatter * (xp.maximum(ground - lift, 0) - above / (1 + above**2))


def read_tiles(layers: Layers, tiles: Tiles, is_used: Array, xp: Any = np) -> Reading:
    """Judge each tile in the light of all, twice over. Unused ones only fill a batch."""

    def linear(name: str, values: Array) -> Array:
        return values @ layers[name][:-1] + layers[name][-1]

    def hidden(name: str, values: Array) -> Array:
        return xp.maximum(linear(name, values), 0)

    left_out = xp.where(is_used, 0.0, -1e9)[:, None].astype("f4")
    excess = tiles.log_power - (tiles.log_power * is_used).sum() / is_used.sum()
    lift = tiles.level - xp.where(is_used, tiles.level, xp.inf).min()
    among_all = (
        excess.clip(-16, 16),
        (tiles.log_power - xp.where(is_used, tiles.log_power, xp.inf).min()).clip(0, 24),
        xp.arcsinh(lift * xp.exp(-tiles.log_power / 2)).clip(0, 16),
        xp.arcsinh(lift * xp.exp((excess - tiles.log_power) / 2)).clip(0, 16),
        3 * lift / (xp.where(is_used, lift, 0).max() + 1e-30),
        0 * lift + 6 / xp.sqrt(is_used.sum()).clip(1, 5),
    )
    inputs = xp.concatenate([tiles.features, xp.stack(among_all, 1).astype("f4")], 1) / 2
    of_all = linear("of all", is_used.astype("f4") @ tiles.features / 2 / is_used.sum())
    state = hidden("tile 2", xp.maximum(linear("tile 1", inputs) + of_all, 0))
    for round_ in "12":
        attention = _softmax(xp, linear(f"attention {round_}", state) + left_out, 0)
        summary = hidden(f"summary {round_}", (attention.T @ state).ravel())
        joined = linear(f"own {round_}", state) + linear(f"shared {round_}", summary)
        state = state + hidden(f"update {round_}", xp.maximum(joined, 0))
    of_tile, of_image = linear("of tile", state), linear("of image", summary)
    # Mostly, the noise's power is one of those that were measured.
    picked = _softmax(xp, of_tile[:, 2:], 1) * tiles.features[:, :CANDIDATES]
    correlation = MAX_CORRELATION / (1 + xp.exp(-of_image[:2]))
    log_variance = tiles.log_power + picked.sum(1) + of_tile[:, 0]
    least = xp.exp(xp.where(is_used, log_variance, 1e3).min() / 2)
    scatter = least * _MOST_SCATTER / (1 + xp.exp(-2 * xp.tanh(of_image[4] / 4))) ** 2
    return Reading(
        on_one_ground(xp, tiles.level, is_used, scatter),
        log_variance,
        xp.exp(4 * xp.tanh(of_tile[:, 1] / 4)) * is_used,
        correlation,
        xp.tanh(of_image[2]) * xp.minimum(2 * correlation.sum(), 1),
        of_image[3],
    )


def fit_line(level: Array, log_variance: Array, weight: Array, xp: Any = np) -> Line:
    """Fit a line that does not fall, by least squares in logs."""
    darkest = xp.where(weight > 0, level, xp.inf).min()
    span = xp.where(weight > 0, level - darkest, 0).max()
    has_span, span = span > 0, xp.where(span > 0, span, 1)
    along, weight = ((level - darkest) / span).clip(0, 1), weight / weight.sum()

    def residuals(log_rise: Array) -> Array:
        return log_variance - xp.log1p(xp.expm1(log_rise) * along)

    tried = residuals(_LOG_RISES[:, None])
    costs = (tried - (tried @ weight)[:, None]) ** 2 @ weight
    log_rise = _softmax(xp, -costs / (0.02 * costs.min() + 1e-4), 0) @ _LOG_RISES
    for _ in range(3):  # Gauss-Newton
        slope = xp.exp(log_rise) * along / (1 + xp.expm1(log_rise) * along)
        slope = slope - slope @ weight
        step = (slope * residuals(log_rise)) @ weight / (slope**2 @ weight + 1e-3)
        log_rise = (log_rise + step).clip(0, _LOG_RISES[-1])
    log_rise = log_rise * ((log_rise - _CHANCE_RISE) / (_CLEAR_RISE - _CHANCE_RISE)).clip(0, 1)
    return Line(darkest, residuals(log_rise) @ weight, has_span * xp.expm1(log_rise) / span)
