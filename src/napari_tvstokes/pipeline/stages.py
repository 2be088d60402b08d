"""The stages that work within a plane or a volume."""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.smooth import noise_gain, smooth
from ..noise.gaps import fill_gaps, find_gaps
from ..noise.model import in_plane
from ..noise.outliers import without_outliers
from ..noise.stabilise import REACH, stabilise
from .light import restore_slices
from .pipeline import Block, Denoised, Halo, Stage, Undo, unchanged
from .residual import heights, level_specks, texture
from .structure_tensor import effective_variance


@dataclass(frozen=True)
class FillGaps(Stage):
    """Mirrors the data into NaN, padding, saturation and masks, and puts those back afterwards."""

    def forward(self, block: Block) -> tuple[Block, Undo]:
        """Fill the gaps; across time, each frame's from its own pixels."""
        gaps = find_gaps(block.values, block.noise is not None and block.noise.skip_flat)
        if block.gaps is not None and block.gaps.any():
            gaps = block.gaps if gaps is None else gaps | block.gaps
        if gaps is None:
            return replace(block, gaps=None), unchanged

        def undo(result: Denoised) -> Denoised:
            np.copyto(result.image, block.core(block.values), where=block.core(gaps))
            if result.field is not None:
                result.field[:, block.core(gaps)] = 0
            return result

        if block.position is None:
            filled = fill_gaps(block.values, gaps)
        else:
            filled = np.stack(list(map(fill_gaps, block.values, gaps)))
        return replace(block, values=filled, gaps=gaps), undo


@dataclass(frozen=True)
class KeepWithinClipping(Stage):
    """Holds the result to the limits at which the detector clipped."""

    low: float | None
    high: float | None

    def forward(self, block: Block) -> tuple[Block, Undo]:
        """Leave the block as it is. A pixel beyond a limit shows that it does not hold there."""

        def undo(result: Denoised) -> Denoised:
            image, before = result.image, block.core(block.values)
            if self.low is not None:
                np.putmask(image, (image < self.low) & (before >= self.low), self.low)
            if self.high is not None:
                np.putmask(image, (image > self.high) & (before <= self.high), self.high)
            return result

        return block, undo


@dataclass(frozen=True)
class RemoveOutliers(Stage):
    """Replaces hot and dead pixels, and spreads the extremes of the noise."""

    def forward(self, block: Block) -> tuple[Block, Undo]:
        """Remove them for good."""
        values, noise = block.values, block.noise
        assert noise is not None
        if block.position is None:
            cleaned = without_outliers(values, noise, block.variance_ratio)
            return replace(block, values=cleaned), unchanged
        cleaned = np.empty_like(values)
        for time, frame in enumerate(values):
            block.request.checkpoint()
            cleaned[time] = without_outliers(frame, in_plane(noise, (time,)))
        return replace(block, values=cleaned), unchanged


class RemoveWarmPixels(RemoveOutliers):
    """Removes the outliers that show only in an average of frames."""

    def forward(self, block: Block) -> tuple[Block, Undo]:
        """Leave alone a frame that was not averaged."""
        return (block, unchanged) if block.variance_ratio is None else super().forward(block)


@dataclass(frozen=True)
class KeepPlaneLight(Stage):
    """Gives each plane back the light that it loses on the way, within a wide window."""

    along_z: bool  # the model moves light to the slices beside it
    of_photons: bool  # the model keeps the sum at unit noise, where bright pixels count less

    def forward(self, block: Block) -> tuple[Block, Undo]:
        """Leave the block as it is."""
        values, noise = block.values, block.noise
        is_volume, has_gain = values.ndim == 3, noise is not None and noise.gain > 0

        def undo(result: Denoised) -> Denoised:
            new_axes = (None,) * (3 - values.ndim)
            restore_slices(result.image[new_axes], values[new_axes], noise)
            return result

        is_needed = (self.along_z and is_volume) or (self.of_photons and has_gain)
        return block, undo if is_needed else unchanged


@dataclass(frozen=True)
class Stabilise(Stage):
    """Scales to unit noise, by the tangent of the generalised Anscombe transform."""

    @property
    def halo(self) -> Halo:
        """The neighbourhood that the tangent is taken at."""
        return REACH, REACH

    def forward(self, block: Block) -> tuple[Block, Undo]:
        """Scale the block, if it has a noise model."""
        if block.noise is None:
            return block, unchanged
        stabilised = stabilise(block.values, block.noise, block.centre)

        def undo(result: Denoised) -> Denoised:
            if result.field is not None:
                result.field[:] *= stabilised.slope
            return result._replace(image=stabilised.restore(block.values, result.image))

        values, slope = stabilised
        return replace(block, values=values, intensities=block.values, slope=slope), undo


@dataclass(frozen=True)
class GiveBack(Stage):
    """Returns the texture and the height of spots that the model took, at unit noise."""

    strength: float
    depth: float  # the width in slices over which a volume's residual is averaged first

    def forward(self, block: Block) -> tuple[Block, Undo]:
        """Leave the block as it is."""

        def undo(result: Denoised) -> Denoised:
            assert block.noise is not None
            left = 1.0 if block.variance_ratio is None else effective_variance(block.variance_ratio)
            variance, image = left * max(self.strength, 1) ** 2, result.image
            depth = self.depth if image.ndim == 3 else 0.0
            for part in (heights, texture):
                residual = block.values - image
                residual = smooth(residual, (depth, 0.0, 0.0)) if depth else residual
                image = image + part(residual, image, block.noise, variance * noise_gain(depth))
            level_specks(image)
            if self.strength < 1:
                image += (1 - self.strength) * (block.values - image)
            return result._replace(image=image)

        return block, undo
