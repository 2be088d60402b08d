"""Everything about a result but its layer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..analysis.removed import Removed
from ..stack.axes import Window
from ..stack.cache import CachedStack
from ..stack.plan import Plan
from ..stack.removed import measure_removed
from ..stack.settings import Settings
from ..stack.source import read
from ..stack.workers import Stop
from .arrows import Field
from .background import share_of
from .experiment import Experiment
from .source import Source
from .view import View

_JUDGED_SIDE = 1024


@dataclass(eq=False)
class Run:
    """One layer's pyramid levels, each solved on demand. Its methods are for any thread."""

    source: Source
    asked: Settings  # as the user gave them
    settings: Settings  # completed from the layer
    joint: Plan  # of all channels that were denoised with this one
    stacks: list[CachedStack]

    @cached_property
    def fields(self) -> list[Field]:
        """The slopes of each level."""
        return [Field(self.source, level, stack) for level, stack in enumerate(self.stacks)]

    @property
    def layer_count(self) -> int:
        """The number of layers that were denoised together."""
        return self.joint.layout.channel_count // self.stacks[0].plan.layout.channel_count

    @property
    def is_plane_in_memory(self) -> bool:
        """Whether the source is one plane in memory, so that the result should be too."""
        first, *coarser = self.source.levels
        return self.source.ndim == 2 and not coarser and isinstance(first, np.ndarray)

    def removed(self, view: View, stop: Stop) -> Removed:
        """Judge the middle of a view."""
        stack = self.stacks[view.level]
        layout = stack.plan.layout

        def middle(letter: str, part: slice) -> slice:
            side = min(part.stop - part.start, _JUDGED_SIDE if letter in "YXS" else 1)
            start = (part.start + part.stop - side) // 2
            return slice(start, start + side)

        whole = dict(zip(layout.axes, stack.plan.whole, strict=True))
        window: Window = tuple(
            middle(letter, whole[letter] if letter in "YX" and axis in view.sliders else part)
            for axis, (letter, part) in enumerate(zip(layout.axes, view.window, strict=True))
        )
        models = self.source.noise_models(stack.plan, view.level)
        noisy, clean = read(stack.source, window), stack.gather(window, stop)
        return measure_removed(noisy, clean, models, stack.plan, window, stop)


def plan_runs(experiment: Experiment, asked: Settings, settings: Settings, stop: Stop) -> list[Run]:
    """Fit every level, and give a run for each layer."""
    levels = range(len(experiment.sources[0].levels))
    plans = [experiment.plans(settings, level, stop) for level in levels]
    return [
        Run(
            source,
            asked,
            settings,
            plans[0].joint,
            [CachedStack(plans[level].each[k], source.levels[level]) for level in levels],
        )
        for k, source in enumerate(experiment.sources)
    ]


def prepare_runs(
    runs: list[Run], view: View | None, stop: Stop, progress: Callable[[int, int], None]
) -> None:
    """Solve what adding the layers will ask for."""
    for k, run in enumerate(runs):
        report = share_of(progress, k, len(runs))
        if run.is_plane_in_memory or (run.source.ndim == 2 and len(run.stacks) > 1):
            run.stacks[-1].keep_whole(stop, report)  # of a pyramid, napari copies the top
        if view is not None:
            run.stacks[view.level].gather(view.window, stop, report)
