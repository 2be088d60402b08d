"""The part of a run that all channels share, with every default filled in."""

from dataclasses import dataclass

from ..solver.methods import DEFAULT_TOL
from .settings import Settings

USUAL_KEEP_LIGHT = 8.0  # pixels; about a cell
_MICROSCOPE_TOL = 1.6e-3  # about 0.01 sigmas from the minimiser, as the plain model is at its own
USUAL_TIME_WINDOW = 256  # frames; as many as a patch has coefficients
FEWEST_IN_A_SPECTRUM = 8  # channels; fewer are mostly dyes, whose overlap is what is measured


@dataclass(frozen=True)
class Mode:
    """Each field is the option of the same name. None of them depends on the data."""

    couple: str  # without C
    strength: float
    method: str
    adaptive: bool
    across_time: str | None  # None unless T is coupled
    motion: bool
    keep_light: float
    time_window: int  # 0 unless frames are averaged
    tol: float
    stripes: str | None = None
    together: bool | None = False  # the channels; None: if they are many and show one picture

    @classmethod
    def of(cls, asked: Settings) -> "Mode":
        """Fill in what was left open."""
        across_time = (asked.across_time or "average") if "T" in asked.couple else None
        averages = across_time == "average"
        # In a volume, the paper's model is its minimiser and no more.
        keeps_light = averages or ("Z" in asked.couple and asked.defaults_to_microscope)
        may_be_spectrum = (
            asked.defaults_to_microscope if asked.find_spectra is None else asked.find_spectra
        )
        return cls(
            asked.couple.removeprefix("C"),
            asked.strength,
            asked.method,
            asked.adaptive,
            across_time,
            averages if asked.motion is None else asked.motion,
            USUAL_KEEP_LIGHT * keeps_light if asked.keep_light is None else asked.keep_light,
            USUAL_TIME_WINDOW * averages if asked.time_window is None else asked.time_window,
            asked.tol or (_MICROSCOPE_TOL if asked.may_be_microscope else DEFAULT_TOL),
            asked.stripes,
            "C" in asked.couple or (None if may_be_spectrum and not across_time else False),
        )

    @property
    def averages_frames(self) -> bool:
        """Whether time is used before the model, which then gets single frames."""
        return self.across_time == "average"

    @property
    def solved_axes(self) -> str:
        """The axes that the model sees at once."""
        return self.couple.removeprefix("T") if self.averages_frames else self.couple
