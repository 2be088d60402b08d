"""The public functions on whole stacks."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import convert
from ..base.layout import Layout
from ..base.messages import Change, Message
from ..base.source import ImageLike, unmasked_source
from ..fit.sampling import ChannelSample
from ..noise.model import NoiseModel
from ..options.settings import OPTIONS, NoiseOption, Numbers, Settings, WeightsOption
from ..verdict.judge import QualityWarning, warnings_in
from ..verdict.sums import PlaneSums
from .eager import eager_result
from .planning import StackFit, fit_stack

_CHANNELS_LAST = Message(
    "The last axis is as short as one of colours, but was taken for X.",
    Change({"axes": ...}, 'to say which it is, such as "YXS" for RGB or "YXC" for channels'),
)


def warn_of(fit: StackFit, asked: Settings, sums: PlaneSums | None = None) -> None:
    """Warn the caller of a public function of what the sums show, or else a trial."""
    shape = fit.plan.layout.shape
    if asked.axes is None and len(shape) > 2 and 1 < shape[-1] <= 5 < shape[-3]:
        warnings.warn(_CHANNELS_LAST, QualityWarning, stacklevel=3)
    for text in warnings_in(fit.verdicts(sums)):
        warnings.warn(text, QualityWarning, stacklevel=3)


def denoise(
    image: ImageLike,
    *,
    axes: str | None = None,
    couple: str = "YX",
    strength: float = 1.0,
    stripes: str | None = None,
    noise: NoiseOption = "auto",
    dtype: DTypeLike | None = None,
    return_field: bool = False,
    outliers: bool | Sequence[bool] | None = None,
    keep_light: float | None = None,
    spacing: float | Sequence[float] | None = None,
    tile: int | Sequence[int] | None = None,
    model: str | None = None,
    weights: WeightsOption = None,
    method: str = "joint",
    overlap: int | Sequence[int] | None = None,
    adaptive: bool = False,
    blur: Numbers = None,
    steering: Numbers = None,
    protection: Numbers = None,
    scale: Numbers = None,
    give_back: bool | Sequence[bool] | None = None,
    motion: bool | None = None,
    fit_spacing: bool | None = None,
    across_time: str | None = None,
    time_window: int | None = None,
    tol: float | None = None,
    find_spectra: bool | None = None,
) -> Any:
    """Denoise an image or a stack of any size.

    The noise and the weights of each channel are found from a bounded sample, immediately even for
    lazy input. Each tile is then freed of hot pixels, scaled to unit noise, solved and scaled back.
    NaN and infinite pixels, padding and saturated areas stay as they are.

    Parameters
    ----------
    image : array_like
        NumPy, dask, zarr or xarray. It is never modified.
    axes : str, optional
        One letter an axis, such as "TZCYX". C is channels and S is RGB samples; any other letter
        but Z and T only counts planes. By default the coupled axes are the last ones.
    couple : {"YX", "ZYX", "TYX", "TZYX", "CYX", "CZYX", "auto"}
        The axes that are denoised together: each plane alone, volumes, or either across time.
        By default, time is used before the solve: a frame is averaged with aligned neighbours.
        With C, channels or colours that show one picture share their components. Eight or more do
        so by default, if the data show that they are such. "auto" uses the T and Z that
        `axes` or a file names, as the panel suggests.
    strength : float
        Larger is smoother; 0 changes nothing. It multiplies alpha and beta, but with `give_back` a
        value below 1 is the share that is removed. If the noise estimate is
        uncertain, values from 1 to 2 also treat more and more fine texture as noise.
    stripes : {"rows", "columns", "both", "fading-rows", "fading-columns", "slanted"}, optional
        First remove, in each plane, the offsets of whole lines, stripes that fade along them, or
        waves of pickup at any angle. Off by default, as the sample's own straight lines go too.
    noise : "auto", float, NoiseModel, sequence of these, or None
        Measured by default. A number is a constant standard deviation. With None the weights
        apply to the raw intensities, exactly as in `solve`.
    dtype : dtype, optional
        Of the result; float32 by default. Integers are rounded and clipped.
    return_field : bool
        Also return the gradient field, from the same solve.
    outliers : bool or sequence of bool, optional
        Remove hot and dead pixels, in all channels or in each. Turn it off for a signal that is one
        pixel wide.
    keep_light : float, optional
        Across time, the width in pixels over which each frame's local mean intensity is preserved;
        less keeps more of weak events. Above 0, a volume's slices keep theirs too.
        By default 8; in a volume of the plain model, 0.
    spacing : float or sequence of float, optional
        The distance between pixels along each coupled axis. By default it is 1 within a plane, and
        chosen from the data along Z. That of T counts only with ``across_time="differences"``.
    tile : int or sequence of int, optional
        The pixels that are solved at once, for all coupled axes or for each. Less saves memory.
    model : {"microscope", "plain"}, optional
        Whether `blur`, `steering`, `protection`, `outliers`, `give_back` and a volume's
        `keep_light` are on or off unless named. By default "microscope"; "plain", the paper's
        model, with `weights`, ``noise=None``, another `method` or ``across_time="differences"``.

    Returns
    -------
    image : numpy.ndarray or dask.array.Array
        Same shape and intensity units. Lazy unless the input was in memory.
    field : numpy.ndarray or dask.array.Array
        Only with `return_field`. Of shape ``(len(couple), *image.shape)``, in intensity per pixel.
        C does not count.

    Other Parameters
    ----------------
    weights : Weights or sequence of Weights, optional
        This and all that follow are for experts. The weights of all channels, or of each, for the
        image at unit noise. By default they follow a fixed rule.
    method : {"joint", "alternating", "two-step", "rof"}
        See `solve`.
    overlap : int or sequence of int, optional
        The least that tiles share, in pixels. By default it follows the weights.
    adaptive : bool
        Smooth flat areas more. In the plain model this takes two solves.
    blur : float or sequence of float, optional
        The width in pixels of the finest detail that is expected, or 0; nothing is sharpened. Like
        the next three, it takes one value for all channels or one for each.
    steering : float or sequence of float, optional
        From 0 to 1: how much more is smoothed along fibres than across them.
    protection : float or sequence of float, optional
        From 0 to 1: how far the weights fall at spots and rise in empty areas.
    scale : float or sequence of float, optional
        The size in pixels at which fibres are looked for, 1.5 by default.
    give_back : bool or sequence of bool, optional
        After the solve, return the texture, the height of spots and, across time, their small
        steps, as far as the residual shows them. Without it, the result is the model's minimiser.
    motion : bool, optional
        Across time, follow the sample from frame to frame. On by default.
    fit_spacing : bool, optional
        Choose the spacing along Z from the data, even if `spacing` is given; or do not.
    across_time : {"average", "differences"}, optional
        Average each frame with the neighbours that agree with it, which is the default; or make
        time a third axis of the plain model, which can erase events.
    time_window : int, optional
        In a movie of over 24 frames, steady places are rebuilt from the few pictures that up to
        this many frames share. By default 256; 0 only averages.
    tol : float, optional
        The relative duality gap at which a solve stops: 1.6e-3, or 7e-4 in the plain model.
    find_spectra : bool, optional
        Look whether eight or more channels show one picture. On by default in the microscope model;
        never across time.

    Warns
    -----
    QualityWarning
        If structure or light was lost, naming the planes; your settings are obeyed. Also if the
        automatic ones had to do little, as for an image that was enlarged or a volume whose slices
        have nothing in common, if the image is a mask or has stripes, and if the last axis looks
        like colours but `axes` is not given. A lazy result is judged by a trial on crops of the
        sample, which does not use neighbouring frames or channels.
    ConvergenceWarning
        If a tile stops above the tolerance.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).poisson(20, (3, 80, 100))
    >>> bool(denoise(noisy, axes="TYX").std() < noisy.std() / 4)
    True
    """
    settings = Settings(**{name: value for name, value in locals().items() if name in OPTIONS})
    source = unmasked_source(image)
    fit = fit_stack(source, settings)
    if not isinstance(source, np.ndarray):
        from .graph import lazy_result  # dask.array is slow to import

        warn_of(fit, settings)
        lazy = lazy_result(fit.plan, source, return_field)
        return tuple(lazy) if return_field else lazy[0]
    results, sums = eager_result(fit.plan, source, return_field)
    warn_of(fit, settings, sums)
    if isinstance(image, np.ma.MaskedArray):
        mask = np.ma.getmaskarray(image).copy()
        results[0][mask] = convert(image.data[mask].astype(np.float64), fit.plan.dtype)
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
    fit = fit_stack(unmasked_source(image), asked := Settings(**options))
    warn_of(fit, asked)
    return fit.chosen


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
    source = unmasked_source(image)
    layout = Layout.of(tuple(source.shape), Settings(axes).axes, "YX")
    models = tuple(
        ChannelSample(source, layout, k).measured().model for k in range(layout.channel_count)
    )
    return models[0] if len(models) == 1 else models
