"""What a fit needs to see of one channel, wherever its pixels are stored."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from ..base.arrays import Array
from ..noise.estimate import Measured
from ..noise.mask import Mask
from ..noise.model import NoiseModel
from ..pipeline.pipeline import Block, Pipeline, Request


class Crop(NamedTuple):
    """A part of a plane or a volume, as floats with NaN where it has no value."""

    pixels: Array
    noise_of_planes: Callable[[NoiseModel], NoiseModel]  # applies any drift to the stack's model

    def block(self, pipeline: Pipeline, request: Request) -> Block:
        """Return it as the input of a pipeline."""
        noise = None if pipeline.noise is None else self.noise_of_planes(pipeline.noise)
        return Block.of(self.pixels, noise, request)


class Sample(Protocol):
    """A bounded sample of one channel. It is read only when it is asked for."""

    @property
    def plane_axes(self) -> str:
        """The letters of the axes along which the channel has several planes."""

    @property
    def is_alpha(self) -> bool:
        """Whether the channel is the opacity of RGBA, which is no measurement."""

    @property
    def mask(self) -> Mask | None:
        """The pixels that have one value in every plane, if there are any."""

    def crops(self, axes: str) -> list[Crop]:
        """Return crops over these axes, such as "YX" or "ZYX"; none if the channel is blank."""

    def with_other_channels(self) -> Iterator[list[Crop]]:
        """Yield a few crops of planes, each as the list of all channels at its place."""

    def measured(self) -> Measured:
        """Return the channel's noise, which is measured once."""

    def release(self) -> None:
        """Keep no more pixels in memory."""
