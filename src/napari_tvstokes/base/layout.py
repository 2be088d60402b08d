"""What each axis of an array means."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from string import ascii_uppercase

import numpy as np

from .arrays import Array
from .messages import Change, Message, must
from .windows import Window, pieces_of

COUPLINGS = ("YX", "ZYX", "TYX", "TZYX", "CYX", "CZYX")
CHANNEL_LETTERS = "CS"
UNKNOWN_LETTERS = "QPONMLKJIHGFEDBA"  # for axes that only count planes
_MOST_CHANNELS = 10_000  # each is fitted by itself, in a tenth of a second or more


def checked_axes(axes: object) -> str:
    """Return `axes` in upper case, or say what is wrong with it."""
    if not isinstance(axes, str):
        raise TypeError(must("axes", "a string such as 'TZCYX'", axes))
    letters = axes.strip().upper()
    if not set(letters) <= set(ascii_uppercase):
        raise ValueError(must("axes", "one letter an axis, such as 'TZCYX'", axes))
    if len(set(letters)) < len(letters):
        raise ValueError(Message("uses a letter twice.", option="axes", value=axes))
    if not {"Y", "X"} <= set(letters):
        raise ValueError(Message("must include Y and X.", option="axes", value=axes))
    return letters


def check_has_axes(axes: str, couple: str) -> None:
    """Refuse to couple an axis that an image lacks."""
    for letter, meaning in (("T", "time"), ("Z", "depth"), ("C", "channel")):
        if letter in couple and letter not in axes.replace("S", "C"):
            problem = f"needs a {meaning} axis ({letter}), and this image has only {axes}."
            remedies = Change({"axes": ...}, "to name one"), "denoise each plane alone"
            raise ValueError(Message(problem, *remedies, option="couple", value=couple))


def relabel_line_scan(axes: str, shape: Sequence[int]) -> str:
    """If Y or X has length 1, swap its letter with Z, or else with T."""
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

        A line scan is relabelled, unless it is to be denoised `by_line`.
        """
        if axes is None:
            if len(shape) < len(couple):
                problem = f"needs {len(couple)} axes, but the shape is {shape}."
                raise ValueError(Message(problem, option="couple", value=couple))
            axes = UNKNOWN_LETTERS[: len(shape) - len(couple)] + couple
        if len(axes) != len(shape):
            problem = f"names {len(axes)} axes, but the shape {shape} has {len(shape)}."
            raise ValueError(Message(problem, option="axes", value=axes))
        check_has_axes(axes, couple)
        couple = couple.removeprefix("C")  # each channel is still a tile of its own
        axes = relabel_line_scan(axes, shape) if couple == "YX" and not by_line else axes
        layout = cls(tuple(map(int, shape)), axes, couple)
        if layout.channel_count > _MOST_CHANNELS:
            problem = (
                f"gives {layout.channel_count:,} channels, and the limit is {_MOST_CHANNELS:,}."
            )
            raise ValueError(Message(problem, Change({"axes": ...}), option="axes", value=axes))
        return layout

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

    def check_one_per_channel(self, option: str, value: object) -> None:
        """Refuse a tuple that does not have one value for each channel."""
        if isinstance(value, tuple) and len(value) != self.channel_count:
            problem = (
                f"has {len(value)} entries, but axes {self.axes!r} on the shape {self.shape} give "
                f"{self.channel_count} channel(s)."
            )
            remedy = "if it was frozen or measured on an image with other channels, reset it"
            raise ValueError(Message(problem, remedy, option=option))

    def channel_of(self, window: Window) -> int:
        """Return the number of the channel that a window starts in."""
        channel = 0
        for axis in self.channel_axes:
            channel = channel * self.shape[axis] + window[axis].start
        return channel

    def in_channel(self, window: Window, channel: int) -> Window:
        """Return the same place in another channel."""
        parts = list(window)
        for axis in reversed(self.channel_axes):
            channel, k = divmod(channel, self.shape[axis])
            parts[axis] = slice(k, k + 1)
        return tuple(parts)

    def with_plane(self, window: Window, box: Window) -> Window:
        """Return a window with other rows and columns."""
        parts = dict(zip(self.coupled[-2:], box, strict=True))
        return tuple(parts.get(axis, part) for axis, part in enumerate(window))

    def split(self, window: Window, count: int = 1) -> list[Window]:
        """Cut a window into channels, and into `count` planes along the last axis of planes."""
        steps = dict.fromkeys(self.plane_axes[-1:], count)
        steps |= {axis: self.shape[axis] for axis in self.coupled[-2:]}
        return pieces_of(window, [steps.get(axis, 1) for axis in range(len(window))])

    def planes_in(self, window: Window) -> list[tuple[int, ...]]:
        """List the planes of one channel, in the solver's order: its number, then their indices."""
        axes = [axis for axis in self._solving_order if axis in self.plane_axes]
        places = product(*(range(window[axis].start, window[axis].stop) for axis in axes))
        channel, order = self.channel_of(window), np.argsort(axes)
        return [(channel, *(place[k] for k in order)) for place in places]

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
