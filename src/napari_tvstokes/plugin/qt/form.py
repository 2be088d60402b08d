"""The panel's controls for the options, and the settings that they stand for."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, FloatSlider, LineEdit, Slider
from magicgui.widgets.bases import ValueWidget

from ...base.arrays import Array
from ...measure.arrows import COLOURS, KINDS, ArrowStyle
from ...noise.model import NoiseModel
from ...options.settings import OPTIONS, Settings, unused_options, without_unused
from ...solver.weights import Weights
from ..layers.names import as_text
from ..panel.display import Choices
from ..panel.words import WEIGHT_SYMBOLS

_AUTOMATIC = "automatic"
_NOISE_MODES = ["measured", "camera", "constant", "none", "as loaded"]
_WEIGHTS = {
    "alpha": ("Smooth slopes", "Larger is smoother."),
    "beta": ("Flatten bumps", "Smaller keeps sharp steps."),
    "eta1": ("Keep texture", "Larger keeps more fine texture, and more noise."),
    "eta2": ("Trust the input", "Larger stays closer to it, and is less smooth."),
}
# At unit noise. Beyond these, a factor of 3 moves a real frame by under a tenth of its noise.
_SPANS = {"alpha": (0.02, 10), "beta": (0.005, 2.5), "eta1": (0.02, 10), "eta2": (0.1, 100)}
_HAVE_OWN_CONTROLS = ("axes", "couple", "strength", "weights", "noise", "dtype")


class OptionControl:
    """A tick box, a list or a line of text. An option that may be None can be left automatic."""

    def __init__(self, name: str) -> None:
        self._option = option = OPTIONS[name]
        self._default = getattr(Settings(), name)
        self._values = (True, False) if option.is_switch else option.choices
        self.control: ValueWidget
        if option.is_switch and self._default is not None:
            self.control = CheckBox(text=option.label)
        elif self._values:
            automatic = [_AUTOMATIC] if self._default is None else []
            self.control = ComboBox(choices=[*automatic, *map(as_text, self._values)])
        else:
            self.control = LineEdit()
        self.control.label, self.control.tooltip = option.label, option.help
        self.show(self._default)

    def read(self) -> object:
        """Return the option's value."""
        value = self.control.value
        if isinstance(self.control, ComboBox):
            return next((v for v in self._values if as_text(v) == value), None)
        if self._option.parse is None:
            return value
        try:
            return self._option.parse(value) if value.strip() else self._default
        except ValueError as error:
            raise ValueError(f"For {self._option.label}, {error}.") from None

    def show(self, value: object) -> None:
        """Show a value. Of one for each channel, a list shows the first."""
        if isinstance(self.control, LineEdit):
            self.control.value = "" if value is None else as_text(value)
        elif isinstance(self.control, ComboBox):
            first = value[0] if isinstance(value, tuple) else value
            self.control.value = _AUTOMATIC if first is None else as_text(first)
        else:
            self.control.value = bool(value)

    def show_automatic(self, value: object) -> None:
        """Say what the automatic choice came to; None if that is not known."""
        if isinstance(value, tuple) and len(set(value)) == 1:
            value = value[0]
        text = _AUTOMATIC if value is None else f"{_AUTOMATIC}: {as_text(value)}"
        if isinstance(self.control, LineEdit):
            self.control.native.setPlaceholderText(text)
        elif isinstance(self.control, ComboBox) and self._default is None:
            self.control.native.setItemText(0, text if self.read() is None else _AUTOMATIC)


def _number(control: LineEdit) -> float:
    try:
        return float(control.value.replace(",", "."))
    except ValueError:
        raise ValueError(
            f"{control.label} needs a number such as 0.5, not {control.value!r}."
        ) from None


class Form:
    """Creates the controls; the panel lays them out. Each declared option gets one."""

    def __init__(self) -> None:
        def field(label: str, tooltip: str, value: str = "") -> LineEdit:
            return LineEdit(label=label, tooltip=tooltip, value=value)

        strength = OPTIONS["strength"]
        self.strength = FloatSlider(
            label=strength.label, value=1, min=0, max=4, step=0.05, tooltip=strength.help
        )
        self.automatic = CheckBox(
            text="Choose the weights from the image",
            value=True,
            tooltip="Editing a value below turns this off.",
        )
        self.weights = {
            name: field(f"{WEIGHT_SYMBOLS[name]} {plain}", tip)
            for name, (plain, tip) in _WEIGHTS.items()
        }
        self.sliders = {
            name: FloatSlider(min=0, max=1, step=0.01, readout=False, tooltip=tip)
            for name, (_, tip) in _WEIGHTS.items()
        }
        self.fields = {
            name: OptionControl(name) for name in OPTIONS if name not in _HAVE_OWN_CONTROLS
        }
        self.noise = ComboBox(
            label="Noise",
            choices=_NOISE_MODES[:-1],
            tooltip="Measured, or as you type it below. With none, weights are in raw intensities.",
        )
        self.camera = [
            field("Gain", "Intensity units per photoelectron.", "1"),
            field("Baseline", "The mean intensity in the dark.", "0"),
            field("Read noise", "The standard deviation in the dark, in intensity units.", "0"),
        ]
        self.sigma = field("σ", "The noise's standard deviation, in intensity units.", "1")
        self.arrows: dict[str, ValueWidget] = {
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
                tooltip="Normals point toward brighter; tangents are lines along fibres and edges.",
            ),
        }
        # Each option, with the controls that stand for it and how to read them.
        self._options: dict[str, tuple[list[ValueWidget], Callable[[], object]]] = {
            "strength": ([self.strength], lambda: round(self.strength.value, 3)),
            "weights": ([self.automatic, *self.weights.values()], self._read_weights),
            "noise": ([self.noise, self.sigma, *self.camera], self._read_noise),
            **{name: ([each.control], each.read) for name, each in self.fields.items()},
        }
        self._loaded, self._as_loaded = Settings(), dict[str, list[object]]()
        self._unit = 1.0  # of alpha and beta: the noise, if they apply to raw intensities
        self._shown_model: str | None = "microscope"
        self._kept_model: str | None = None  # set by the form, and not by the user
        self.automatic.changed.connect(self._keep_model)
        for name, control in self.weights.items():
            control.changed.connect(lambda *_: setattr(self.automatic, "value", False))
            control.changed.connect(lambda *_, name=name: self._move_slider(name))
            self.sliders[name].changed.connect(
                lambda share, name=name: self._type_weight(name, share)
            )
        for mode, controls in (("camera", self.camera), ("constant", [self.sigma])):
            for control in controls:
                control.changed.connect(lambda *_, mode=mode: setattr(self.noise, "value", mode))

    def on_change(self, handler: Callable[[], None]) -> None:
        """Call `handler` whenever the settings may have changed."""
        for controls, _ in self._options.values():
            for control in controls:
                control.changed.connect(lambda *_: handler())

    def _span(self, name: str) -> Array:
        return np.log(_SPANS[name]) + np.log(self._unit) * (name in ("alpha", "beta"))

    def _type_weight(self, name: str, share: float) -> None:
        self.weights[name].value = f"{np.exp(np.interp(share, (0, 1), self._span(name))):.3g}"

    def _move_slider(self, name: str) -> None:
        """Follow the number that is typed, as far as the slider reaches."""
        slider = self.sliders[name]
        with suppress(ValueError), slider.changed.blocked():
            typed = np.log(max(_number(self.weights[name]), 1e-300))
            slider.value = float(np.nan_to_num(np.interp(typed, self._span(name), (0, 1))))

    def applying(self, couple: str) -> Iterator[tuple[ValueWidget, bool]]:
        """Tell for each control that may not, whether it applies in this mode and to this noise."""
        unused = unused_options(dict.fromkeys(self.fields, True) | {"couple": couple})
        yield from ((each.control, name not in unused) for name, each in self.fields.items())
        yield from ((control, self.noise.value == "camera") for control in self.camera)
        yield self.sigma, self.noise.value == "constant"

    def manual(self) -> set[str]:
        """Name the options that the user has set, even to something that cannot be read."""
        found, defaults = set(), Settings()
        for name, (_, read) in self._options.items():
            with suppress(ValueError):
                if read() in (getattr(defaults, name), self._kept_model or ...):
                    continue
            found.add(name)
        return found

    def _keep_model(self, is_automatic: bool) -> None:
        """Name the model along with the weights: by themselves they mean the plain one."""
        control = self.fields["model"]
        if is_automatic and control.read() == self._kept_model:
            control.show(None)
        self._kept_model = None if is_automatic or control.read() else self._shown_model
        if self._kept_model:
            control.show(self._kept_model)

    def _read_weights(self) -> Weights | None:
        return None if self.automatic.value else Weights(*map(_number, self.weights.values()))

    def _read_noise(self) -> object:
        if self.noise.value == "camera":
            return NoiseModel.from_camera(*map(_number, self.camera))
        if self.noise.value == "constant":
            return _number(self.sigma)
        return {"measured": "auto", "none": None, "as loaded": self._loaded.noise}[self.noise.value]

    def settings(self, axes: str | None, couple: str) -> Settings:
        """Read the controls. A loaded option stays exact until its controls are touched."""
        options: dict[str, Any] = {
            name: read()
            for name, (controls, read) in self._options.items()
            if [control.value for control in controls] != self._as_loaded.get(name)
        }
        options = self._loaded.options() | options | {"axes": axes, "couple": couple}
        return Settings(**without_unused(options))

    def style(self) -> ArrowStyle:
        """Read the arrows' controls."""
        return ArrowStyle(**{name: control.value for name, control in self.arrows.items()})

    def load(self, settings: Settings) -> None:
        """Show settings, which may say more than the controls can."""
        self._loaded = settings
        self.strength.max = max(self.strength.max, settings.strength)
        self.strength.value, self.automatic.value = settings.strength, settings.weights is None
        if (weights := settings.weights) is not None:
            self._show_weights(weights if isinstance(weights, Weights) else weights[0])
        is_given = settings.noise not in ("auto", None)
        self.noise.choices = _NOISE_MODES if is_given else _NOISE_MODES[:-1]
        self.noise.value = "as loaded" if is_given else "measured" if settings.noise else "none"
        for name, each in self.fields.items():
            each.show(getattr(settings, name))
        self._kept_model = None
        self._as_loaded = {n: [c.value for c in group] for n, (group, _) in self._options.items()}
        for name in ("tile", "overlap"):  # one number for all axes suits any mode
            if len(distinct := set(getattr(settings, name) or ())) == 1:
                self.fields[name].show(distinct.pop())

    def _show_weights(self, weights: Weights) -> None:
        for name, control in self.weights.items():
            with control.changed.blocked():
                control.value = f"{getattr(weights, name):g}"
            self._move_slider(name)

    def show_choices(self, choices: Choices | None) -> None:
        """Show the automatic values, from which manual ones then start."""
        for name, each in self.fields.items():
            each.show_automatic(choices and getattr(choices.chosen, name))
        if choices is None:
            return
        fitted = choices.diagnostics.parameters
        self._unit = fitted.sigma or 1.0
        if self.automatic.value:
            self._show_weights(fitted.weights)
            self._shown_model = choices.chosen.model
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
