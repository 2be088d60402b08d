"""What the controller needs of a panel."""

from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

from napari.layers import Image

from ...fit.channel import Diagnostics
from ...measure.arrows import ArrowStyle
from ...measure.plots import Plot
from ...options.settings import Settings
from ...solver.progress import Progress

Tone = Literal["clear", "doubt", "alarm"]


class Chosen(NamedTuple):
    """What the panel shows of the choice."""

    images: tuple[tuple[str, Image], ...]  # that can be chosen, with their names
    layer: Image | None = None
    channel_count: int = 1  # of layers that it is split into
    axes: str = ""
    shape: tuple[int, ...] = ()
    couple: str = "YX"
    suggested: str = "YX"
    calibration: str = ""
    hint: str = ""  # on axes that nothing names
    in_file: tuple[str, ...] = ()  # the images of its file, if that has several
    number: int = 0  # among those
    can_reopen: bool = False  # its file has a calibration or channels that the layer lacks
    is_denoised: bool = False  # its file is one of our results
    folder: Path | None = None  # of its file
    is_mode_set: bool = True  # by the user, and not as it is suggested


class Choices(NamedTuple):
    """What was chosen for the channel in view."""

    channel_name: str  # empty if there is only one
    chosen: Settings  # of all channels
    diagnostics: Diagnostics


class RemedyButton(NamedTuple):
    """What to change in settings that do harm."""

    label: str
    changes: dict[str, Any]


class Display(Protocol):
    """Every call comes on the GUI thread."""

    def settings(self, axes: str | None, couple: str) -> Settings:
        """Read the controls, or raise an error that names the one at fault."""

    def style(self) -> ArrowStyle:
        """Read the arrows' controls."""

    def show_settings(self, settings: Settings) -> None:
        """Set the controls."""

    def show_choice(self, chosen: Chosen) -> None:
        """Show the image that is worked on."""

    def show_switches(
        self, *, preview: bool, original: bool | None, arrows: bool, split: bool
    ) -> None:
        """Show what is on; `original` is None while there is nothing to compare it with."""

    def show_status(self, text: str, *, is_error: bool = False) -> None:
        """Say what is going on."""

    def show_notes(self, lines: list[str]) -> None:
        """List what went wrong with single files; no lines withdraw the list."""

    def show_progress(self, steps: tuple[int, int] | None) -> None:
        """Show steps done and in all; (0, 0) if unknown, None when no job runs."""

    def show_compiling(self) -> None:
        """Explain the wait of the first use, until the work that is under way has ended."""

    def show_choices(self, choices: Choices | None) -> None:
        """Show the automatic choices for the channel in view, and the noise that was measured."""

    def show_verdict(
        self, text: str, remedy: RemedyButton | None = None, tone: Tone = "clear"
    ) -> None:
        """Say whether structure is being lost, and offer the way out."""

    def show_history(self, history: tuple[Progress, ...]) -> None:
        """Show how the latest solve converged."""

    def show_measurement(self, text: str, plot: Plot | None = None) -> None:
        """Show what was measured."""

    def show_report(self, page: Path | None) -> None:
        """Offer to open the report of a folder, or no longer."""
