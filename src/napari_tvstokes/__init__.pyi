from .jobs.denoise_file import denoise_file as denoise_file
from .jobs.measure_regions import measure_regions as measure_regions
from .measure.orientation import measure_orientation as measure_orientation
from .measure.recovery import measure_recovery as measure_recovery
from .noise.model import NoiseModel as NoiseModel
from .options.settings import Settings as Settings
from .plugin.console import denoise_layer as denoise_layer
from .solver.progress import ConvergenceWarning as ConvergenceWarning
from .solver.progress import Solution as Solution
from .solver.solve import solve as solve
from .solver.weights import Weights as Weights
from .stack.denoise import choose_settings as choose_settings
from .stack.denoise import denoise as denoise
from .stack.denoise import estimate_noise as estimate_noise
from .verdict.judge import QualityWarning as QualityWarning

__version__: str
