"""The options of a run, as widget, console and command line all pass them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from ..base.layout import COUPLINGS, checked_axes
from ..base.messages import Change, Message
from ..noise.model import NoiseModel
from ..noise.stripes import FINDERS
from ..solver.checks import METHOD_NAMES, check_method, check_microscope, checked_spacing
from ..solver.weights import Weights
from . import declare as opt

NoiseOption = Literal["auto"] | float | NoiseModel | Sequence[float | NoiseModel] | None
WeightsOption = Weights | Sequence[Weights] | None

Numbers = float | Sequence[float] | None

AUTO = "auto"  # the mode that suits each image
PER_CHANNEL = (
    "weights",
    "noise",
    "blur",
    "steering",
    "protection",
    "scale",
    "outliers",
    "give_back",
)
_SHORTEST_TIME_WINDOW = 48  # frames; in a shorter one, components count only in part
_FINEST_STEP = 1e-5  # of a pixel; at 1e-7 the solver's rounding is larger than the image
_IF_FROZEN = "frozen settings suit only the mode that they were frozen in"
_parse_share = opt.parse_numbers(float, "a number from 0 to 1")
_parse_pixels = opt.parse_numbers(int, "whole pixels, such as 512 or 32,256,256")

# The options that need one of some coupled axes. T counts only if frames are averaged.
_ONLY_FOR = {
    "across_time": ("T", "denoising across time"),
    "motion": ("T", "an average across time"),
    "time_window": ("T", "an average across time"),
    "keep_light": ("TZ", "an average across time, or a volume"),
    "fit_spacing": ("Z", "a volume"),
}


def unused_options(options: Mapping[str, Any]) -> list[str]:
    """Name the options that ask for something which the coupled axes cannot give."""
    couple = str(options.get("couple", "YX")).upper()
    is_averaged = str(options.get("across_time")).lower() != "differences"
    unused = []
    for name, (letters, _) in _ONLY_FOR.items() if couple != AUTO.upper() else ():
        usable = couple if is_averaged or name == "across_time" else couple.removeprefix("T")
        if options.get(name) and not set(letters) & set(usable):
            unused.append(name)
    return unused


def without_unused(options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave those out, for options that were set in another mode."""
    return {**options, **dict.fromkeys(unused_options(options))}


@dataclass(frozen=True)
class Settings:
    """The checked options of `denoise`, which describes each.

    They say only what is asked for. `choose_settings` gives those that ask for exactly what an
    automatic run would choose.
    """

    axes: str | None = opt.declare(
        None,
        "Axes",
        "One letter an axis, such as TZCYX. By default, as the file says.",
        lambda _name, value, _count: checked_axes(value),
        parse=str,
    )
    couple: str = opt.choice(
        "YX",
        "Mode",
        "The axes that are denoised together: YX is each plane alone, the default. Using "
        "neighbouring slices or frames gives a cleaner result, but is slower. C is for channels "
        "that show one picture, such as the colours of a stain. Auto gives each image the mode "
        "that suits its axes.",
        (*COUPLINGS, AUTO),
    )
    strength: float = opt.declare(
        1.0,
        "Strength",
        "1 is the best estimate. More is smoother.",
        opt.check_number(),
        parse=opt.parse_numbers(float, "a number such as 1.5"),
    )
    weights: WeightsOption = opt.declare(
        None,
        "Weights",
        "The model's weights. By default they are chosen from the image.",
        opt.each_channel(opt.check_weights),
        parse=opt.parse_weights,
        form="ALPHA,BETA,ETA1[,ETA2]",
    )
    noise: NoiseOption = opt.declare(
        "auto",
        "Noise",
        "Measured by default, or as you give it. With none, weights are in raw intensities.",
        opt.check_noise,
        parse=opt.parse_noise,
        form="auto|none|SIGMA|camera:GAIN,OFFSET,READ_NOISE",
    )
    spacing: Any = opt.declare(
        None,
        "Spacing",
        "The distance between pixels along each axis that is denoised together.",
        lambda _name, value, count: checked_spacing(value, count, _IF_FROZEN),
        parse=opt.parse_numbers(float, "numbers such as 3,1,1"),
    )
    method: str = opt.choice(
        "joint",
        "Method",
        "Joint, the default, is the best and the fastest. The others are there to compare with.",
        METHOD_NAMES,
    )
    tile: Any = opt.declare(
        None,
        "Tile",
        "Pixels solved at once: one number, or one for each axis. Smaller needs less memory.",
        opt.check_pixels(1),
        parse=_parse_pixels,
    )
    overlap: Any = opt.declare(
        None,
        "Overlap",
        "Pixels shared by neighbouring tiles. Too few give seams.",
        opt.check_pixels(0),
        parse=_parse_pixels,
    )
    dtype: DTypeLike | None = opt.declare(
        None,
        "Data type",
        "Of the output, such as float32. By default the input's, unless rounding would lose light.",
        opt.check_dtype,
        parse=str,
    )
    adaptive: bool = opt.declare(
        False,
        "Smooth flat areas more",
        "Raises the weights further where there is no structure.",
        opt.check_switch,
    )
    model: str | None = opt.choice(
        None,
        "Model",
        "Microscope, the default, has blur, steering, protection, outlier removal and giving back "
        "on. Plain is the paper's model, with each off; it is the default once weights are given.",
        ("microscope", "plain"),
    )
    blur: Numbers = opt.declare(
        None,
        "Finest detail expected",
        "In pixels. What is finer is taken for noise more readily; 0 allows any. Nothing is "
        "sharpened.",
        opt.each_channel(opt.check_number(most=4)),
        parse=opt.parse_numbers(float, "a width in pixels, such as 0.8"),
    )
    steering: Numbers = opt.declare(
        None,
        "Follow fibres",
        "From 0 to 1: smooths along fibres and edges more than across them.",
        opt.each_channel(opt.check_number(most=1)),
        parse=_parse_share,
    )
    protection: Numbers = opt.declare(
        None,
        "Protect spots",
        "From 0 to 1: smooths less at spots and fine detail, and more in empty areas.",
        opt.each_channel(opt.check_number(most=1)),
        parse=_parse_share,
    )
    scale: Numbers = opt.declare(
        None,
        "Scale of the detail",
        "The size in pixels at which fibres are looked for, 1.5 by default.",
        opt.each_channel(opt.check_number(least=0.3, most=8)),
        parse=opt.parse_numbers(float, "a size in pixels, such as 1.5"),
    )
    outliers: bool | Sequence[bool] | None = opt.declare(
        None,
        "Remove hot and dead pixels",
        "Turn this off if your signal is one pixel wide.",
        opt.each_channel(opt.check_switch),
    )
    give_back: bool | Sequence[bool] | None = opt.declare(
        None,
        "Give back texture and peaks",
        "Returns the texture, the height of spots and their small steps that the solve took. Off "
        "leaves the model's own result.",
        opt.each_channel(opt.check_switch),
    )
    motion: bool | None = opt.declare(
        None,
        "Follow the motion",
        "Across time: follows the sample from frame to frame. Off is faster, if nothing moves.",
        opt.check_switch,
    )
    keep_light: float | None = opt.declare(
        None,
        "Size of events to keep",
        "In pixels, 8 by default: over such an area, each frame or slice keeps its own brightness. "
        "2 keeps weak events in dense tissue, and removes less noise. 0 averages them away.",
        opt.check_number(most=16),
        parse=opt.parse_numbers(float, "a width in pixels, such as 3"),
    )
    fit_spacing: bool | None = opt.declare(
        None,
        "Fit the spacing along Z",
        "In a volume: chooses how far apart slices count, by how alike they are. Off takes the "
        "calibration as it is.",
        opt.check_switch,
    )
    across_time: str | None = opt.choice(
        None,
        "Way across time",
        "Average, the default, takes the frames that agree. Differences makes time a third axis of "
        "the paper's model, which can erase events.",
        ("average", "differences"),
    )
    time_window: int | None = opt.declare(
        None,
        "Frames used together",
        "Across time: where the sample is steady, up to this many frames share their pictures. 256 "
        "by default; 0 uses only the three before and after.",
        opt.check_count(_SHORTEST_TIME_WINDOW, 1024),
        parse=opt.parse_numbers(int, "a number of frames, such as 128"),
    )
    tol: float | None = opt.declare(
        None,
        "Tolerance",
        "The solver stops within this share of the least energy: 0.0016 by default, and 0.0007 in "
        "the plain model. Smaller is slower.",
        opt.check_number(least=1e-6, most=0.01),
        parse=opt.parse_numbers(float, "a share such as 0.0001"),
    )

    stripes: str | None = opt.choice(
        None,
        "Remove stripes",
        "Offsets of whole rows or columns, as from a camera; stripes that fade along them, as "
        "curtains do; or slanted pickup. Off by default, as the sample's own long lines go too.",
        tuple(FINDERS),
    )

    find_spectra: bool | None = opt.declare(
        None,
        "Find spectra",
        "Denoises eight or more channels together if they show one picture, as in a wavelength or "
        "lifetime scan. Not across time.",
        opt.check_switch,
    )

    def __post_init__(self) -> None:
        couple = str(OPTIONS["couple"].check("couple", self.couple, 0))
        for item in fields(self):
            value = getattr(self, item.name)
            if value is not None or item.default is not None:
                count = len(couple.removeprefix("C"))
                if couple == AUTO:  # how many axes there are is checked for each image
                    count = len(value) if opt.is_list(value) else 1
                checked = OPTIONS[item.name].check(item.name, value, count)
                object.__setattr__(self, item.name, checked)
        for weights in self.weights if isinstance(self.weights, Sequence) else (self.weights,):
            check_method(self.method, weights)
        if self.spacing and min(self.spacing) < _FINEST_STEP * max(self.spacing[-2:]):
            problem = f"has a step under {_FINEST_STEP:g} pixels: {self.spacing}."
            raise ValueError(Message(problem, option="spacing"))
        for name in unused_options(self.options()):
            letters, purpose = _ONLY_FOR[name]
            wider = "".join(c for c in "TZYX" if c in letters[0] + self.couple)
            remedies = [Change({"couple": wider})] if wider != self.couple else []
            problem = f"is only for {purpose}."
            raise ValueError(Message(problem, *remedies, "leave it out", option=name))
        if self.may_be_microscope:
            check_microscope(self.method, self.weights)
        if self.across_time == "differences" and (self.may_be_microscope or self.couple != "TYX"):
            problem = "can be differences only with couple TYX and the plain model."
            remedy = Change({"across_time": "average"})
            raise ValueError(Message(problem, remedy, option="across_time"))

    @property
    def defaults_to_microscope(self) -> bool:
        """Whether the parts of the microscope model are on, as far as they are not named.

        This is the one place where an option's default follows from other options.
        """
        if self.model is not None:
            return self.model == "microscope"
        of_the_paper = self.method != "joint" or self.across_time == "differences"
        return not (of_the_paper or self.weights is not None or self.noise is None)

    @property
    def may_be_microscope(self) -> bool:
        """Whether any channel may get blur, steering or protection."""
        parts = np.hstack(
            [np.array(p, object) for p in (self.blur, self.steering, self.protection)]
        )
        return any(self.defaults_to_microscope if value is None else value for value in parts)

    @property
    def fits_spacing(self) -> bool:
        """Whether the step along Z is chosen from the data."""
        if self.fit_spacing is not None:
            return self.fit_spacing
        is_as_solve = self.noise is None and not self.defaults_to_microscope
        return "Z" in self.couple and self.spacing is None and not is_as_solve

    def of_channel(self, number: int) -> "Settings":
        """Keep only one channel's values."""
        values = {name: getattr(self, name) for name in PER_CHANNEL}
        own = {name: each[number] for name, each in values.items() if isinstance(each, tuple)}
        return replace(self, model="microscope" if self.defaults_to_microscope else "plain", **own)

    def calibrated(self, spacing: tuple[float, ...] | None) -> "Settings":
        """Fill in a calibration's spacing. Unlike one that the user gives, it is only a start."""
        if self.spacing or not spacing:
            return self
        return replace(self, spacing=spacing, fit_spacing=self.fits_spacing or self.fit_spacing)

    def options(self) -> dict[str, Any]:
        """Return the settings as keyword arguments.

        Returns
        -------
        dict
            For `denoise`, `denoise_layer` or `denoise_file`.
        """
        return {name: getattr(self, name) for name in OPTIONS}


OPTIONS: dict[str, opt.Option] = {item.name: item.metadata["option"] for item in fields(Settings)}
