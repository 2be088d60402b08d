"""Rebuild a channel from the denoised components that all channels share.

Widths are in pixels; ``benchmarks/spectra.py`` scores the constants.
"""

from dataclasses import dataclass

import numpy as np

from ..base.layout import Layout
from ..base.windows import Window
from ..kernels.smooth import smooth_planes
from ..options.fitted import Loadings
from .pipeline import Block, Denoised, Halo, Pipeline, Stage
from .residual import standing_out

_OWN_WIDTH = 4.0  # beyond which a channel keeps all of its own picture
_WINDOW = 3.0  # over which a channel follows a component in one proportion
_USUAL_CHANGE = 0.1  # of that proportion, from place to place
_FOLLOWED = 3  # components


@dataclass(frozen=True)
class FromComponents(Stage):
    """Takes the place of the model, if the block comes with components."""

    loadings: Loadings

    def widened(self, layout: Layout, window: Window) -> list[Window]:
        """List the window in each channel."""
        return [layout.in_channel(window, channel) for channel in range(layout.channel_count)]

    @property
    def halo(self) -> Halo:
        """That of the channel's own share."""
        return (round(2 * _OWN_WIDTH),) * 2

    def apply(self, block: Block, rest: Pipeline) -> Denoised:
        """Sum the components, and correct the sum by what this channel shows beyond it."""
        if not (components := block.components):
            return rest.run(block)
        pairs = list(zip(self.loadings.out_of, components, strict=True))
        residual = block.values - sum(share * each.image for share, each in pairs)
        residual -= smooth_planes(residual, _OWN_WIDTH)
        # Where a component is bright, a wrong proportion would show a dye that is not there.
        for each in components[:_FOLLOWED]:
            shape = each.image - smooth_planes(each.image, _OWN_WIDTH)
            prior = 1 / (4 * np.pi * (_WINDOW * _USUAL_CHANGE) ** 2)
            power = smooth_planes(shape * shape, _WINDOW) + np.float32(prior)
            residual -= shape * smooth_planes(shape * residual, _WINDOW) / power
        assert block.noise is not None
        residual -= standing_out(residual, block.noise)
        result = Denoised.worst_of(components, block.values - residual)
        if not block.request.with_field:
            return result
        return result._replace(field=np.sum([share * np.asarray(c.field) for share, c in pairs], 0))
