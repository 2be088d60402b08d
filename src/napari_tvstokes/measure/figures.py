"""Figures of pictures: before and after, and orientation in colour."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.units import Scale
from .plots import Plot
from .table import pixel_sides, unit_of
from .tensors import Tensors, as_shares, orientation_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES = 3.0


class Shown(NamedTuple):
    """One channel as it is on screen, over Y and X and any colours."""

    name: str
    raw: Array
    denoised: Array
    limits: tuple[float, float]  # the intensities of black and white
    colours: Array  # from black to white, in RGBA


def _add_scale_bar(axes: "Axes", width: int, scale: Scale) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    longest = width * abs(scale.step) / 4
    decade = 10 ** np.floor(np.log10(longest))
    length = max(k * decade for k in (1, 2, 5) if k * decade <= longest * 1.000001)
    text, pixels = f"{length:g} {unit_of(scale, 'pixels')}", length / abs(scale.step)
    bar = AnchoredSizeBar(
        axes.transData,
        pixels,
        text,
        "lower right",
        0.3,
        0.4,
        3,
        color="white",
        size_vertical=width / 120,
    )
    bar.patch.set(facecolor="black", edgecolor="none", alpha=0.6)
    axes.add_artist(bar)


def comparison(channels: Sequence[Shown], scales: dict[str, Scale]) -> Plot:
    """Draw raw, denoised and removed side by side, in one contrast. Grey is no change."""
    (height, width), (down, across) = channels[0].raw.shape[:2], pixel_sides(scales)

    def draw(figure: "Figure") -> None:
        from matplotlib.colors import ListedColormap

        grid = figure.subplots(len(channels), 3, squeeze=False)
        for row, (name, raw, denoised, (low, high), colours) in zip(grid, channels, strict=True):
            shares = raw - low, denoised - low, raw - denoised + (high - low) / 2
            maps = *[ListedColormap(colours)] * 2, "gray"
            for axes, share, colormap in zip(row, shares, maps, strict=True):
                picture = (share / (high - low)).clip(0, 1)
                axes.imshow(
                    picture, colormap, vmin=0, vmax=1, aspect=down / across, interpolation="none"
                )
                axes.set(xticks=[], yticks=[])
            row[0].set_ylabel(f"{name}\n{low:.4g} to {high:.4g}".strip(), parse_math=False)
        for axes, title in zip(grid[0], ("Raw", "Denoised", "Removed"), strict=True):
            axes.set_title(title)
        _add_scale_bar(grid[-1, 1], width, scales.get("X", Scale()))

    tall = _PANEL_INCHES * float(np.clip(height * down / (width * across), 0.25, 3))
    return Plot(draw, (3 * _PANEL_INCHES + 0.6, len(channels) * tall + 0.4))


def _draw_wheel(axes: "Axes") -> None:
    up, right = np.mgrid[-1:1:101j, -1:1:101j]
    wheel = orientation_colours(np.degrees(np.arctan2(up, right)).ravel()).reshape(*up.shape, 4)
    wheel[..., 3] = (30 * (0.98 - np.hypot(up, right))).clip(0, 1)
    axes.imshow(wheel, origin="lower", extent=(-1, 1, -1, 1))
    axes.text(1.05, 0, "0°", va="center")
    axes.text(0, 1.05, "90°", ha="center", va="bottom")
    axes.set_axis_off()


ORIENTATION_KEY = Plot(lambda figure: _draw_wheel(figure.add_subplot()), (3.6, 1.1))


def orientation_figure(plane: Array, tensors: Tensors, to_screen: Array) -> Plot:
    """Draw orientation as hue, coherence as saturation and light as brightness; count it below."""
    degrees, shares = as_shares(tensors.histogram())
    hues = orientation_colours(np.nan_to_num(tensors.orientation).ravel())[:, :3]
    tint = 1 - np.nan_to_num(tensors.coherence)[..., None] * (1 - hues.reshape(*plane.shape, 3))
    low, high = (
        np.quantile(plane[np.isfinite(plane)], (0.005, 0.995))
        if np.isfinite(plane).any()
        else (0, 1)
    )
    picture = (tint * np.nan_to_num((plane - low) / (high - low or 1)).clip(0, 1)[..., None]).clip(
        0, 1
    )

    def draw(figure: "Figure") -> None:
        from matplotlib.transforms import Affine2D

        axes = figure.subplot_mosaic("PP;HW", width_ratios=(3, 1), height_ratios=(5, 2))
        height, width = plane.shape
        placed = Affine2D(np.pad(to_screen[::-1, ::-1], (0, 1)) + np.diag([0, 0, 1]))
        axes["P"].imshow(picture, transform=placed + axes["P"].transData)
        corners = placed.transform([(0, 0), (width, 0), (0, height), (width, height)])
        low, high = corners.min(axis=0), corners.max(axis=0)
        axes["P"].set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect=1)
        axes["P"].set_axis_off()
        axes["H"].bar(degrees, 100 * shares, 5, color=orientation_colours(degrees))
        axes["H"].set(xlabel="orientation, °", ylabel="share, %", xticks=range(0, 181, 45))
        _draw_wheel(axes["W"])

    return Plot(draw, (3.6, 4.6))
