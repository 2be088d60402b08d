"""The panel's controls, and the settings that they stand for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, LineEdit, Slider

from ..noise.model import NoiseModel
from ..solver.weights import Weights
from ..stack.plan import Plan
from ..stack.settings import Settings
from .arrows import COLOURS, KINDS, ArrowStyle
from .axes_picker import AxesPicker

_COUPLINGS = [("per slice", "YX"), ("as a volume", "ZYX"), ("across time", "TYX")]
_NOISE_MODES = ["measured", "camera", "constant", "none", "from file"]
_WEIGHTS = {
    "alpha": ("α", "Smooths slopes. Larger is smoother."),
    "beta": ("β", "Flattens small bumps. Smaller keeps sharp steps."),
    "eta1": ("η₁", "Keeps fine texture. Larger keeps more, and more noise."),
    "eta2": ("η₂", "Stays close to the input. Larger is less smooth."),
}


def _numbers(control: Any, kind: Callable[[str], Any]) -> Any:
    """Read one number or several; an empty field is None."""
    try:
        values = tuple(map(kind, control.value.replace(",", " ").split()))
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise ValueError(f"{control.label} needs {wanted}, not {control.value!r}.") from None
    return values[0] if len(values) == 1 else values or None


def _number(control: Any) -> float:
    try:
        return float(control.value)
    except ValueError:
        raise ValueError(
            f"{control.label} needs a number such as 0.5, not {control.value!r}."
        ) from None


def _text(values: Any) -> str:
    return ", ".join(f"{value:g}" for value in values or ())


class Form:
    """Creates the controls; the panel lays them out."""

    def __init__(self) -> None:
        def field(label: str, tooltip: str, value: str = "") -> Any:
            return LineEdit(label=label, tooltip=tooltip, value=value)

        self.axes = AxesPicker()
        self.couple = ComboBox(
            label="Mode",
            choices=_COUPLINGS,
            tooltip="Using neighbouring slices or frames gives a cleaner result, but is slower.",
        )
        self.strength = FloatSlider(
            label="Strength",
            value=1,
            min=0,
            max=4,
            step=0.05,
            tooltip="1 is the best estimate. More is smoother.",
        )
        self.automatic = CheckBox(
            text="Choose from the image",
            value=True,
            tooltip="Editing a value below turns this off.",
        )
        self.weights = {name: field(*texts) for name, texts in _WEIGHTS.items()}
        self.method = ComboBox(
            label="Method",
            choices=["joint", "alternating", "two-step", "rof"],
            tooltip="Joint is the best and the fastest. The others are there to compare with.",
        )
        self.adaptive = CheckBox(
            text="Smooth flat areas more", tooltip="Lets the weights vary over the image. Slower."
        )
        self.noise = ComboBox(
            label="Noise",
            choices=_NOISE_MODES[:-1],
            tooltip="Measured, or as you give it. With none, weights are in raw intensities.",
        )
        self.camera = [
            field("Gain", "Intensity units per photoelectron.", "1"),
            field("Offset", "The mean intensity in the dark.", "0"),
            field("Read noise", "The standard deviation in the dark, in intensity units.", "0"),
        ]
        self.sigma = field("σ", "The noise's standard deviation, in intensity units.", "1")
        self.tile = field("Tile", "Pixels solved at once. Smaller needs less memory.")
        self.overlap = field("Overlap", "Pixels shared by neighbouring tiles. Too few give seams.")
        self.spacing = field("Spacing", "Distance between pixels along each axis solved together.")
        self.arrows = {
            "density": Slider(
                label="Density",
                value=ArrowStyle.density,
                min=5,
                max=120,
                tooltip="Arrows along the longer side.",
            ),
            "length": FloatSlider(
                label="Length",
                value=1,
                min=0.2,
                max=3,
                step=0.1,
                tooltip="How long the arrows are drawn.",
            ),
            "colour": ComboBox(
                label="Colour by", choices=COLOURS, tooltip="What the colour shows."
            ),
            "kind": ComboBox(
                label="Show",
                choices=KINDS,
                tooltip="Normals point toward brighter; tangents follow edges.",
            ),
        }
        # Each option, with the controls that stand for it and how to read them.
        self._options: dict[str, tuple[list[Any], Callable[[], Any]]] = {
            "couple": ([self.couple], lambda: self.couple.value),
            "strength": ([self.strength], lambda: round(self.strength.value, 3)),
            "weights": ([self.automatic, *self.weights.values()], self._read_weights),
            "method": ([self.method], lambda: self.method.value),
            "adaptive": ([self.adaptive], lambda: self.adaptive.value),
            "noise": ([self.noise, self.sigma, *self.camera], self._read_noise),
            "tile": ([self.tile], lambda: _numbers(self.tile, int)),
            "overlap": ([self.overlap], lambda: _numbers(self.overlap, int)),
            "spacing": ([self.spacing], lambda: _numbers(self.spacing, float)),
        }
        self._loaded, self._as_loaded = Settings(), dict[str, list[Any]]()
        for control in self.weights.values():
            control.changed.connect(lambda *_: setattr(self.automatic, "value", False))
        self.on_change(self._show_what_applies)
        self._show_what_applies()

    def on_change(self, handler: Callable[[], None]) -> None:
        """Call `handler` whenever the settings may have changed."""
        for control in (
            self.axes.widget,
            *(c for group, _ in self._options.values() for c in group),
        ):
            control.changed.connect(lambda *_: handler())

    def _show_what_applies(self) -> None:
        for control in self.camera:
            control.enabled = self.noise.value == "camera"
        self.sigma.enabled = self.noise.value == "constant"

    def _read_weights(self) -> Weights | None:
        return None if self.automatic.value else Weights(*map(_number, self.weights.values()))

    def _read_noise(self) -> Any:
        if self.noise.value == "camera":
            return NoiseModel.from_camera(*map(_number, self.camera))
        if self.noise.value == "constant":
            return _number(self.sigma)
        return {"measured": "auto", "none": None, "from file": self._loaded.noise}[self.noise.value]

    def settings(self) -> Settings:
        """Read the controls. A loaded option stays exact until its controls are touched."""
        options = {
            name: read()
            for name, (controls, read) in self._options.items()
            if [control.value for control in controls] != self._as_loaded.get(name)
        }
        return replace(self._loaded, axes=self.axes.axes or None, **options)

    def style(self) -> ArrowStyle:
        """Read the arrows' controls."""
        return ArrowStyle(**{name: control.value for name, control in self.arrows.items()})

    def load(self, settings: Settings) -> None:
        """Show settings from a file, which may say more than the controls can."""
        self._loaded = settings
        self.couple.value, self.method.value = settings.couple, settings.method
        self.strength.max = max(self.strength.max, settings.strength)
        self.strength.value, self.adaptive.value = settings.strength, settings.adaptive
        self.automatic.value = settings.weights is None
        if settings.weights is not None:
            weights = settings.weights
            self._show_weights(weights if isinstance(weights, Weights) else weights[0])
        self.noise.choices = _NOISE_MODES
        self.noise.value = (
            "measured" if settings.noise == "auto" else "from file" if settings.noise else "none"
        )
        for name in ("tile", "overlap", "spacing"):
            getattr(self, name).value = _text(getattr(settings, name))
        self._as_loaded = {n: [c.value for c in group] for n, (group, _) in self._options.items()}

    def _show_weights(self, weights: Weights) -> None:
        for name, control in self.weights.items():
            with control.changed.blocked():
                control.value = f"{getattr(weights, name):g}"

    def show_plan(self, plan: Plan, channel: int) -> None:
        """Show the automatic values, from which manual ones then start."""
        fitted = plan.fit.channels[channel]
        if self.automatic.value:
            self._show_weights(fitted.weights)
        for name in ("tile", "overlap", "spacing"):
            getattr(self, name).native.setPlaceholderText(
                f"auto: {_text(getattr(plan.settings, name))}"
            )
        if self.noise.value == "measured" and (model := fitted.noise):
            # The baseline and the read noise cannot be told apart in one image.
            dark = -model.offset / model.gain if model.gain else 0
            values = (
                model.gain,
                dark,
                model.sigma(dark) * (not model.gain),
                model.sigma(dark + 10 * model.gain),
            )
            for control, value in zip((*self.camera, self.sigma), values, strict=True):
                with control.changed.blocked():
                    control.value = f"{value:.4g}"
