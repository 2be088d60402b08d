"""Simulated cells under a camera, for File > Open Sample."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.special import expit

from ..base.arrays import Array

LayerTuples = list[tuple[Array, dict[str, object], str]]
_GAIN, _BASELINE, _READ_NOISE = 4.0, 100.0, 3.0
_PLANE = (320, 400)
_REACH = 1.3  # radii of a cell, beyond which it gives no light
# Centre (y, x), radii, tilt, and the drift in pixels per frame.
_CELLS = (
    ((90, 95), (52, 70), 0.5, (0.5, 1.0)),
    ((215, 135), (60, 78), -0.3, (-0.3, 0.8)),
    ((110, 290), (66, 56), 0.2, (0.9, -0.5)),
    ((245, 315), (42, 52), 1.0, (-0.2, -0.7)),
)


def _photons(time: float, height: float, body: float = 1, nucleus: float = 1) -> Array:
    """Draw the cells at a time and at a height above their middle, with their parts so bright."""
    rng = np.random.default_rng(1)
    y, x = np.indices(_PLANE, dtype=float)
    plane = np.full(_PLANE, 3.0)
    for (cy, cx), (ry, rx), tilt, (vy, vx) in _CELLS:
        dy, dx = y - cy - vy * time, x - cx - vx * time
        along, across = dy * np.cos(tilt) - dx * np.sin(tilt), dy * np.sin(tilt) + dx * np.cos(tilt)
        near = (along / ry) ** 2 + (across / rx) ** 2 < _REACH**2
        along, across = along[near], across[near]
        angle = np.arctan2(along, across)
        outline = 1 + 0.07 * np.sin(3 * angle + rng.uniform(0, 6) + 0.1 * time)
        radius = np.sqrt((along / ry) ** 2 + (across / rx) ** 2 + (height / 50) ** 2) / outline
        grain = gaussian_filter(rng.normal(size=(128, 128)), 3, mode="wrap")
        grain = map_coordinates(
            grain / grain.std(), (along + height, across), order=1, mode="grid-wrap"
        )
        inside = body * expit((1 - radius) * 50)
        photons = inside * (8 + 12 * (1 - radius))
        photons += body * 12 * np.exp(-(((radius - 0.96) / 0.035) ** 2))
        photons += nucleus * expit((0.38 - radius) * 70) * (24 + 5 * grain)
        for spot_along, spot_across, spot_height in rng.uniform(-0.6, 0.6, (9, 3)):
            distance = (along - spot_along * ry) ** 2 + (across - spot_across * rx) ** 2
            photons += 40 * inside * np.exp(-distance / 12 - (height - 20 * spot_height) ** 2 / 150)
        plane[near] += photons
    return plane


def _recorded(photons: Array, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    counts = _GAIN * rng.poisson(photons) + rng.normal(_BASELINE, _READ_NOISE, photons.shape)
    return np.rint(counts).astype(np.uint16)


def _layer(
    photons: list[Array], name: str, axis: str, step: float, unit: str, seed: int = 2
) -> LayerTuples:
    look: dict[str, object] = {
        "name": name,
        "axis_labels": (axis, "y", "x"),
        "scale": (step, 0.2, 0.2),
        "units": (unit, "um", "um"),
        "contrast_limits": (_BASELINE, _BASELINE + 70 * _GAIN),
    }
    return [(_recorded(np.array(photons), seed), look, "image")]


def time_lapse() -> LayerTuples:
    """Simulate drifting cells.

    Returns
    -------
    list of napari layer data
    """
    return _layer([_photons(frame, 0) for frame in range(12)], "cell time-lapse", "t", 5.0, "s")


def two_channels() -> LayerTuples:
    """Simulate drifting cells, with their bodies and their nuclei in separate channels.

    Returns
    -------
    list of napari layer data
    """
    layers: LayerTuples = []
    for k, (name, colour) in enumerate((("cytoplasm", "green"), ("nuclei", "magenta"))):
        frames = [_photons(frame, 0, body=1 - k, nucleus=1.5 * k) for frame in range(12)]
        ((data, look, kind),) = _layer(frames, f"cells {name}", "t", 5.0, "s", seed=3 + k)
        blending = "additive" if k else "translucent_no_depth"
        layers.append((data, look | {"colormap": colour, "blending": blending}, kind))
    return layers


def z_stack() -> LayerTuples:
    """Simulate cells in depth.

    Returns
    -------
    list of napari layer data
    """
    return _layer([_photons(0, 2.5 * z) for z in range(-10, 11)], "cell z-stack", "z", 0.5, "um")


def calcium() -> LayerTuples:
    """Simulate neurons that fire, at a few photons a pixel.

    Returns
    -------
    list of napari layer data
    """
    rng, (y, x) = np.random.default_rng(5), np.indices((160, 200))
    tissue = 2 * np.exp(2 * gaussian_filter(rng.normal(size=y.shape), 2.5, mode="wrap"))
    rings = [
        np.exp(-(((np.hypot(y - cy, x - cx) - radius) / 1.6) ** 2))
        for cy, cx, radius in rng.uniform((0, 0, 3), (*y.shape, 5), (60, 3))
    ]
    activity = [np.zeros(len(rings))]
    for _ in range(256):
        activity.append(0.9 * activity[-1] + (rng.random(len(rings)) < 0.02))
    frames = list(tissue + np.tensordot(1.5 + 3 * np.array(activity[1:]), rings, 1))
    ((data, look, kind),) = _layer(frames, "calcium movie", "t", 0.1, "s")
    own = {"scale": (0.1, 1.0, 1.0), "contrast_limits": (_BASELINE, _BASELINE + 10 * _GAIN)}
    return [(data, look | own, kind)]


def striped() -> LayerTuples:
    """Simulate cells under a camera with fixed offsets of its columns, and new ones of its rows.

    Returns
    -------
    list of napari layer data
    """
    ((data, look, kind),), rng = time_lapse(), np.random.default_rng(6)
    offsets = rng.normal(0, 8, _PLANE[1]) + rng.normal(0, 10, (len(data), _PLANE[0], 1))
    return [(np.rint(data + offsets).astype(np.uint16), look | {"name": "striped movie"}, kind)]
