"""Denoise microscopy images with the single-step TV-Stokes model."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .jobs.denoise_file import denoise_file
    from .measure.orientation import measure_orientation
    from .measure.recovery import measure_recovery
    from .noise.model import NoiseModel
    from .options.settings import Settings
    from .plugin.console import denoise_layer
    from .solver.progress import ConvergenceWarning, Solution
    from .solver.solve import solve
    from .solver.weights import Weights
    from .stack.denoise import choose_settings, denoise, estimate_noise
    from .verdict.judge import QualityWarning

__version__ = "0.1.0"

# Loaded on first use, so that importing the package costs nothing and needs no display.
_HOMES = {
    "ConvergenceWarning": "solver.progress",
    "NoiseModel": "noise.model",
    "QualityWarning": "verdict.judge",
    "Settings": "options.settings",
    "Solution": "solver.progress",
    "Weights": "solver.weights",
    "choose_settings": "stack.denoise",
    "denoise": "stack.denoise",
    "denoise_file": "jobs.denoise_file",
    "denoise_layer": "plugin.console",
    "estimate_noise": "stack.denoise",
    "measure_orientation": "measure.orientation",
    "measure_recovery": "measure.recovery",
    "solve": "solver.solve",
}
__all__ = [
    "ConvergenceWarning",
    "NoiseModel",
    "QualityWarning",
    "Settings",
    "Solution",
    "Weights",
    "choose_settings",
    "denoise",
    "denoise_file",
    "denoise_layer",
    "estimate_noise",
    "measure_orientation",
    "measure_recovery",
    "solve",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
