"""The public functions on whole stacks."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..analysis.verdict import QualityWarning
from ..noise.model import NoiseModel
from ..solver.checks import working_dtype
from .axes import Layout
from .block import convert
from .channel_fit import measured_noise
from .eager import eager_result
from .plan import Plan
from .settings import OPTIONS, NoiseOption, Numbers, Settings, WeightsOption
from .source import ArraySource, ImageLike, as_source


def _unmasked_source(image: ImageLike) -> ArraySource:
    """Give `as_source`, with the masked pixels of a masked array as NaN."""
    source = as_source(image)
    if isinstance(image, np.ma.MaskedArray):
        return np.ma.filled(image.astype(working_dtype(source.dtype)), np.nan)
    return source


def _checked_plan(source: ArraySource, settings: Settings) -> Plan:
    plan = Plan.make(source, settings)
    for text in plan.warnings():
        warnings.warn(text, QualityWarning, stacklevel=3)
    return plan


def denoise(
    image: ImageLike,
    *,
    axes: str | None = None,
    couple: str = "YX",
    strength: float = 1.0,
    weights: WeightsOption = None,
    noise: NoiseOption = "auto",
    spacing: float | Sequence[float] | None = None,
    method: str = "joint",
    tile: int | Sequence[int] | None = None,
    overlap: int | Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    return_field: bool = False,
    adaptive: bool = False,
    model: str | None = None,
    blur: Numbers = None,
    steering: Numbers = None,
    protection: Numbers = None,
    scale: Numbers = None,
    outliers: bool | Sequence[bool] | None = None,
    motion: bool | None = None,
    keep_light: float | None = None,
    fit_spacing: bool | None = None,
) -> Any:
    """Denoise an image or a stack of any size.

    The noise is measured and the weights are chosen at once, for each channel, from a bounded
    sample. Each tile is then freed of hot pixels, scaled to unit noise, solved and scaled back.
    NaN and infinite pixels, padding and saturated areas stay as they are.

    Parameters
    ----------
    image : array_like
        NumPy, dask, zarr or xarray. It is never modified.
    axes : str, optional
        One letter an axis, such as "TZCYX". C is channels and S is RGB samples; any other letter
        but Z and T only counts planes. By default the coupled axes are the last ones.
    couple : {"YX", "ZYX", "TYX", "TZYX"}
        The axes that are denoised together: each plane alone, volumes, or either across time.
    strength : float
        Multiplies alpha and beta. Larger is smoother; 0 changes nothing.
    weights : Weights or sequence of Weights, optional
        For all channels, or one for each. They apply to the image scaled to unit noise.
        By default, those with the least estimated error. Giving them makes `model` "plain".
    noise : "auto", float, NoiseModel, sequence of these, or None
        Measured by default. A number is a constant standard deviation. With None the weights
        apply to the raw intensities, exactly as in `solve`.
    spacing : float or sequence of float, optional
        The distance between pixels along each coupled axis; 1 by default, but see `fit_spacing`.
        That of T counts only for "TYX" with `weights` and no `motion`, where by default it
        follows the change.
    method : {"joint", "alternating", "two-step", "rof"}
        See `solve`.
    tile, overlap : int or sequence of int, optional
        In pixels, for all coupled axes or one for each. The overlap is the least that is
        used, and by default follows the weights.
    dtype : dtype, optional
        Of the result; float32 by default. Integers are rounded and clipped.
    return_field : bool
        Also return the gradient field, from the same solve.
    adaptive : bool
        Smooth flat areas more. In the plain model this takes two solves.
    model : {"microscope", "plain"}, optional
        Whether `blur`, `steering`, `protection` and `outliers` are on or off unless named.
        By default "microscope"; "plain", the paper's model, with `weights`, ``noise=None`` or
        another `method`.
    blur : float or sequence of float, optional
        The width of the optics' blur in pixels, or 0. Like the next four, it takes one value
        for all channels or one for each.
    steering : float or sequence of float, optional
        From 0 to 1: how much more is smoothed along fibres than across them.
    protection : float or sequence of float, optional
        From 0 to 1: how far the weights fall at spots and rise in empty areas.
    scale : float or sequence of float, optional
        The size in pixels at which fibres and spots are looked for. Measured by default.
    outliers : bool or sequence of bool, optional
        Remove hot and dead pixels. Turn it off for a signal that is one pixel wide. With automatic
        weights it is off where much of the detail is that sharp.
    motion : bool, optional
        Across time, follow the sample from frame to frame. On by default.
    keep_light : float, optional
        Across time, the width in pixels within which a frame keeps its own light; less keeps more
        of weak events. Above 0, a volume's slices keep theirs too. By default 8, or 0 if both
        `weights` and `noise` are given.
    fit_spacing : bool, optional
        Choose the spacing along Z from the data, starting from `spacing`. On by default, unless
        `spacing` or `weights` is given.

    Returns
    -------
    image : numpy.ndarray or dask.array.Array
        Same shape and intensity units. Lazy unless the input was in memory.
    field : numpy.ndarray or dask.array.Array
        Only with `return_field`. Of shape ``(len(couple), *image.shape)``, in intensity per pixel.

    Warns
    -----
    QualityWarning
        If a trial on the sample shows that your settings lose structure or light; they are obeyed.
        Also if the automatic ones had to do little, as for an image that was enlarged or a
        volume whose slices have nothing in common, and if a way across time can erase events.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).poisson(20, (3, 80, 100))
    >>> bool(denoise(noisy, axes="TYX").std() < noisy.std() / 4)
    True
    """
    settings = Settings(**{name: value for name, value in locals().items() if name in OPTIONS})
    source = _unmasked_source(image)
    plan = _checked_plan(source, settings)
    if not isinstance(source, np.ndarray):
        from .graph import lazy_result  # dask.array is slow to import

        lazy = lazy_result(plan, source, return_field)
        return tuple(lazy) if return_field else lazy[0]
    results = eager_result(plan, source, return_field)
    if isinstance(image, np.ma.MaskedArray):
        mask = np.ma.getmaskarray(image).copy()
        results[0][mask] = convert(image.data[mask].astype(np.float64), plan.dtype)
        results[0] = np.ma.MaskedArray(results[0], mask)
    return tuple(results) if return_field else results[0]


def choose_settings(image: ImageLike, **options: Any) -> Settings:
    """Find out what `denoise` would choose, without denoising.

    Parameters
    ----------
    image : array_like
        As for `denoise`.
    **options
        Those of `denoise`, but for `return_field`.

    Returns
    -------
    Settings
        With each automatic choice filled in.
        ``denoise(image, **settings.options())`` gives the same result as the automatic run.
    """
    return _checked_plan(_unmasked_source(image), Settings(**options)).settings


def estimate_noise(
    image: ImageLike, *, axes: str | None = None
) -> NoiseModel | tuple[NoiseModel, ...]:
    """Measure the noise, from a bounded sample of the image.

    Parameters
    ----------
    image : array_like
        As for `denoise`.
    axes : str, optional
        As for `denoise`.

    Returns
    -------
    NoiseModel or tuple of NoiseModel
        A tuple if there are several channels. Either can be passed as ``noise=``.
    """
    source = _unmasked_source(image)
    layout = Layout.of(tuple(source.shape), Settings(axes).axes, "YX")
    models = tuple(
        measured_noise(source, layout, channel).model for channel in range(layout.channel_count)
    )
    return models[0] if len(models) == 1 else models
