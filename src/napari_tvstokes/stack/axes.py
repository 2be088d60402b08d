"""What each axis of an array means."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from string import ascii_uppercase

import numpy as np

from ..solver.operators import Array

COUPLINGS = ("YX", "ZYX", "TYX", "TZYX")
CHANNEL_LETTERS = "CS"
UNKNOWN_LETTERS = "QPONMLKJIHGFEDBA"  # for axes that only count planes

Window = tuple[slice, ...]


def checked_axes(axes: object) -> str:
    """Give `axes` in upper case, or say what is wrong with it."""
    if not isinstance(axes, str):
        raise TypeError(f"axes must be a string such as 'TZCYX', not {axes!r}.")
    letters = axes.strip().upper()
    if not set(letters) <= set(ascii_uppercase):
        raise ValueError(f"axes must be one letter an axis, such as 'TZCYX', not {axes!r}.")
    if len(set(letters)) < len(letters):
        raise ValueError(f"axes {axes!r} uses a letter twice.")
    if not {"Y", "X"} <= set(letters):
        raise ValueError(f"axes {axes!r} must include Y and X.")
    return letters


def upright(axes: str, shape: Sequence[int]) -> str:
    """Call Y and X the plane that a scan along one line shows, through depth or else time."""
    sizes = dict(zip(axes, shape, strict=True))
    flat = [letter for letter in "YX" if sizes.get(letter) == 1]
    deep = next((letter for letter in "ZT" if sizes.get(letter, 1) > 1), None)
    is_line = deep and len(flat) == 1
    return (
        axes.translate(str.maketrans(f"{deep}{flat[0]}", f"{flat[0]}{deep}")) if is_line else axes
    )


@dataclass(frozen=True)
class Layout:
    """An array's shape, the letter of each axis, and the axes that are solved together."""

    shape: tuple[int, ...]
    axes: str
    couple: str

    @classmethod
    def of(
        cls, shape: tuple[int, ...], axes: str | None, couple: str, *, by_line: bool = False
    ) -> "Layout":
        """Check the letters against the shape. Without any, the coupled axes are the last.

        The letters become `upright`, unless a scan along one line is to be denoised `by_line`.
        """
        if axes is None:
            if len(shape) < len(couple):
                raise ValueError(
                    f"couple={couple!r} needs {len(couple)} axes, but the shape is {shape}."
                )
            axes = UNKNOWN_LETTERS[: len(shape) - len(couple)] + couple
        if len(axes) != len(shape):
            raise ValueError(
                f"axes {axes!r} names {len(axes)} axes, but the shape {shape} has {len(shape)}."
            )
        for letter in couple:
            if letter not in axes:
                raise ValueError(f"couple={couple!r} needs a {letter} axis, but axes is {axes!r}.")
        axes = upright(axes, shape) if couple == "YX" and not by_line else axes
        return cls(tuple(map(int, shape)), axes, couple)

    @property
    def coupled(self) -> tuple[int, ...]:
        """The positions of the coupled axes, in the order of `couple`."""
        return tuple(map(self.axes.index, self.couple))

    @property
    def coupled_shape(self) -> tuple[int, ...]:
        """The lengths of the coupled axes, in the order of `couple`."""
        return tuple(self.shape[axis] for axis in self.coupled)

    @property
    def channel_axes(self) -> tuple[int, ...]:
        """The positions of the axes along which the noise may differ."""
        return tuple(self.axes.index(c) for c in CHANNEL_LETTERS if c in self.axes)

    @property
    def plane_axes(self) -> tuple[int, ...]:
        """The positions of the axes that count more than one plane of a channel."""
        others = (*self.channel_axes, *self.coupled[-2:])
        return tuple(a for a, length in enumerate(self.shape) if length > 1 and a not in others)

    @property
    def channel_count(self) -> int:
        """The number of channels, each RGB sample counted."""
        return prod(self.shape[axis] for axis in self.channel_axes)

    def channel_of(self, window: Window) -> int:
        """Give the number of the channel that a window starts in."""
        channel = 0
        for axis in self.channel_axes:
            channel = channel * self.shape[axis] + window[axis].start
        return channel

    def is_alpha(self, channel: int) -> bool:
        """Tell whether a channel is the opacity of RGBA, which is no measurement."""
        return "S" in self.axes and self.shape[self.axes.index("S")] == 4 and channel % 4 == 3

    @property
    def _solving_order(self) -> tuple[int, ...]:
        others = (axis for axis in range(len(self.shape)) if axis not in self.coupled)
        return (*others, *self.coupled)

    def to_solver(self, block: Array) -> Array:
        """View a block, of length 1 along every other axis, over the coupled axes alone."""
        return block.transpose(self._solving_order)[(0,) * (len(self.shape) - len(self.couple))]

    def from_solver(self, array: Array) -> Array:
        """Undo `to_solver`."""
        expanded = array[(None,) * (len(self.shape) - len(self.couple))]
        return expanded.transpose(np.argsort(self._solving_order))


def relative(inner: Window, outer: Window) -> Window:
    """Express a window in the coordinates of one around it."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
