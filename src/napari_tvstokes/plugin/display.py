"""What the controller needs of a panel."""

from typing import Protocol

from ..analysis.arrows import ArrowStyle
from ..solver.progress import Progress
from ..stack.plan import Plan
from ..stack.settings import Settings
from .choice import Chosen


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

    def show_switches(self, *, preview: bool, original: bool | None, arrows: bool) -> None:
        """Show what is on; `original` is None while there is nothing to compare it with."""

    def show_status(self, text: str, *, is_error: bool = False) -> None:
        """Say what is going on."""

    def show_notes(self, lines: list[str]) -> None:
        """List what went wrong with single files; no lines withdraw the list."""

    def show_progress(self, steps: tuple[int, int] | None) -> None:
        """Show steps done and in all; (0, 0) if unknown, None when no job runs."""

    def show_compiling(self) -> None:
        """Explain the wait of the first use, until the work that is under way has ended."""

    def show_plan(self, plan: Plan | None, channel: int, name: str) -> None:
        """Show the automatic choices for the channel in view."""

    def show_verdict(self, text: str) -> None:
        """Say whether structure is being lost."""

    def show_history(self, history: tuple[Progress, ...]) -> None:
        """Show how the latest solve converged."""
