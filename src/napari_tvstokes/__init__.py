"""Denoise microscopy images with the single-step TV-Stokes model."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .analysis.verdict import QualityWarning
    from .files.api import denoise_file
    from .noise.model import NoiseModel
    from .plugin.console import denoise_layer
    from .solver.progress import ConvergenceWarning, Solution
    from .solver.solve import solve
    from .solver.weights import Weights
    from .stack.api import choose_settings, denoise, estimate_noise, measure_recovery
    from .stack.orientation import measure_orientation
    from .stack.settings import Settings

__version__ = "0.1.0"

# Loaded on first use, so that importing the package costs nothing and needs no display.
_HOMES = {
    "ConvergenceWarning": "solver.progress",
    "NoiseModel": "noise.model",
    "QualityWarning": "analysis.verdict",
    "Settings": "stack.settings",
    "Solution": "solver.progress",
    "Weights": "solver.weights",
    "choose_settings": "stack.api",
    "denoise": "stack.api",
    "denoise_file": "files.api",
    "denoise_layer": "plugin.console",
    "estimate_noise": "stack.api",
    "measure_orientation": "stack.orientation",
    "measure_recovery": "stack.api",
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
