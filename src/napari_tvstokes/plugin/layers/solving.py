"""A run, which owns all that there is of a result, and solves what comes into view."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.windows import Window, intersection, window_shape
from ...base.workers import CancelledError, Stop, default_workers
from ...options.settings import Settings
from ...stack.cache import CachedStack
from ...stack.planning import StackFit
from ..inputs.image import Source
from ..inputs.picture import Picture
from ..inputs.view import View
from .background import LatestOnlyWorker, Post, ReportProgress, share_of
from .names import channel_first
from .slopes_in_view import SlopeField

CANVAS = "canvas"
QUICK_PIXELS = 600**2  # solved in about the time of a few screen refreshes
_BRIEF_PIXELS = 1200**2  # not worth interrupting: Play would never get to see a solved frame
_MOST_COPIED = 4096**2  # pixels that the GUI thread may put together by itself
_PLANES_AHEAD = (1, -1, 2)
_THICK, _USUAL_ASKERS = 4, 3  # planes beyond RGBA; canvas, thumbnail and arrows


class Piece(NamedTuple):
    """A window of one pyramid level."""

    level: int
    window: Window


class Fetcher:
    """Serves several askers, of each of which only the latest request counts."""

    def __init__(self, stacks: Sequence[CachedStack], post: Post | None, layers: int) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.errors: dict[str, Exception] = {}  # why an asker's last request failed
        self._layers = layers  # of the picture, each with a fetcher of its own
        self._stacks, self._post, self._worker = stacks, post, LatestOnlyWorker(post)
        self._on_arrival: dict[str, Callable[[], object]] = {}
        self._wanted: dict[str, Piece] = {}
        self._arrived: dict[str, tuple[Piece, Array]] = {}  # a view can be larger than the cache
        self._ahead: list[Piece] = []
        self._running: Piece | None = None
        self._workers: int | None = None  # on the running piece, if not all cores are
        self._on_canvas: Piece | None = None
        self._is_brief, self._most_unsolved = False, 0

    def listen(self, asker: str, on_arrival: Callable[[], object]) -> None:
        """Take an asker's orders from now on."""
        self._on_arrival[asker] = on_arrival

    def knows(self, asker: str) -> bool:
        """Tell whether an asker's orders are taken."""
        return asker in self._on_arrival

    def leave(self, *askers: str) -> None:
        """Forget these askers. Once none is left, stop and free the cache."""

        def release() -> None:
            for stack in () if self._on_arrival else self._stacks:
                stack.release()

        for asker in askers:
            self._on_arrival.pop(asker, None)
        self.withdraw(*askers)
        if not self._on_arrival:
            self._worker.cancel()
            self._post(release) if self._post else release()  # Split Stack's parts are yet to come

    def is_waiting(self, asker: str | None = None) -> bool:
        """Tell whether this asker, or any, has yet to get its pixels."""
        return asker in self._wanted if asker else bool(self._wanted)

    def steps(self) -> tuple[int, int]:
        """Return the pixels done and in all, of a wait for more than a plane; else zeros."""
        pieces = list(self._wanted.values())
        is_deep = any(sum(n > _THICK for n in window_shape(p.window)) > 2 for p in pieces)
        is_long = is_deep or len(self._wanted) > _USUAL_ASKERS or (pieces and self._most_unsolved)
        unsolved = sum(map(self._unsolved, pieces)) if is_long else 0
        self._most_unsolved = max(self._most_unsolved, unsolved) if unsolved else 0
        is_shown = self._most_unsolved > _BRIEF_PIXELS
        return (self._most_unsolved - unsolved, self._most_unsolved) if is_shown else (0, 0)

    def cancel(self) -> None:
        """Give up all that is waited for, until it is asked for again."""
        self.errors |= dict.fromkeys(self._wanted, CancelledError("it was cancelled."))
        self._wanted, self._ahead = {}, []
        self._worker.cancel()
        self.on_change()

    def get(self, asker: str, piece: Piece, patience: float = 0.0) -> Array | None:
        """Return the pixels if they are solved; otherwise order them, and tell the asker later.

        A quick solve is awaited for `patience` seconds, which spares the eye a flash of noise.
        """
        stack = self._stacks[piece.level]
        if self._post is None:
            return stack.read(piece.window)
        pixels = self._at_hand(asker, piece)
        if threading.current_thread() is not threading.main_thread():  # napari slices async
            self._post(partial(self._note, asker, piece, pixels is None))
            return pixels
        self._note(asker, piece, pixels is None)
        if pixels is None and patience and stack.unsolved_pixels(piece.window) <= QUICK_PIXELS:
            deadline = time.monotonic() + patience
            while pixels is None and time.monotonic() < deadline:
                time.sleep(0.003)
                pixels = stack.peek(piece.window)
            self._note(asker, piece, pixels is None)
        return pixels

    def withdraw(self, *askers: str) -> None:
        """Forget what these asked for, and what was to be solved ahead."""
        for asker in askers:
            self._wanted.pop(asker, None)
            self._arrived.pop(asker, None)
            self.errors.pop(asker, None)
        if CANVAS in askers:
            self._ahead, self._on_canvas = [], None
        self._advance_soon()

    def _at_hand(self, asker: str, piece: Piece) -> Array | None:
        known, pixels = self._arrived.get(asker, (None, None))
        if known == piece:
            return pixels
        is_small = prod(window_shape(piece.window)) <= _MOST_COPIED
        return self._stacks[piece.level].peek(piece.window) if is_small else None

    def _note(self, asker: str, piece: Piece, is_missing: bool) -> None:
        if not self.knows(asker):
            return
        if self._arrived.get(asker, (piece,))[0] != piece:
            del self._arrived[asker]
        self._wanted.pop(asker, None)
        if is_missing:
            self._wanted[asker] = piece
        if asker == CANVAS and piece != self._on_canvas:
            self._ahead, self._on_canvas = self._beside(piece, self._on_canvas), piece
        self.errors.pop(asker, None)
        self._advance_soon()
        self.on_change()

    def _beside(self, piece: Piece, previous: Piece | None) -> list[Piece]:
        """List the tiles next to a view, first along the axis and the way that it last moved."""
        stack, window = self._stacks[piece.level], piece.window
        shape, sides = stack.plan.layout.shape, stack.plan.tile_shape
        sliders = [axis for axis, n in enumerate(window_shape(window)) if n == 1 < shape[axis]]
        if not sliders or not stack.fits_in_cache(window, 4 * len(_PLANES_AHEAD)):
            return []
        before = previous.window if previous and previous.level == piece.level else window
        moves = {axis: window[axis].start - before[axis].start for axis in sliders}
        axis = max(sliders, key=lambda a: (moves[a] != 0, shape[a]))
        way = -1 if moves[axis] < 0 else 1
        offsets = _PLANES_AHEAD if sides[axis] == 1 else (max(sides[axis] // 2, 1),)
        starts = (window[axis].start + way * offset for offset in offsets)
        return [
            Piece(piece.level, (*window[:axis], slice(k, k + 1), *window[axis + 1 :]))
            for k in starts
            if 0 <= k < shape[axis]
        ]

    def _unsolved(self, piece: Piece) -> int:
        return self._stacks[piece.level].unsolved_pixels(piece.window)

    def _serves(self, running: Piece, piece: Piece) -> bool:
        """Tell whether at least half of the tiles under way are needed for a piece."""
        sides = self._stacks[running.level].plan.tile_shape
        under_way, needed = (
            tuple(slice(p.start // n, -(-p.stop // n)) for p, n in zip(w, sides, strict=True))
            for w in (running.window, piece.window)
        )
        shared = prod(max(n, 0) for n in window_shape(intersection(under_way, needed)))
        return running.level == piece.level and 2 * shared >= prod(window_shape(under_way))

    def _advance_soon(self) -> None:
        """Solve ahead only once napari has finished its step, which that would slow down."""
        if self._ahead and not self._wanted and self._post is not None:
            self._post(self._advance)
        else:
            self._advance()

    def _advance(self) -> None:
        self._ahead = [piece for piece in self._ahead if self._unsolved(piece)]
        queue = list(self._wanted.values()) or self._ahead
        if CANVAS in self._wanted:  # the picture before its thumbnail and its arrows
            queue = [self._wanted[CANVAS], *queue]
        if self._worker.is_busy and (running := self._running):
            is_brief = self._is_brief and self._unsolved(running)
            tiles = self._unsolved(running) / prod(self._stacks[running.level].plan.tile_shape)
            is_slow = self._wanted and self._workers and tiles > 2 * self._workers
            if is_brief or (not is_slow and any(self._serves(running, piece) for piece in queue)):
                return
        self._worker.cancel()
        if queue:
            self._running = piece = queue[0]
            self._is_brief = bool(self._wanted) and self._unsolved(piece) <= _BRIEF_PIXELS
            # What nobody waits for leaves a core to the window.
            spare = max((default_workers() - 1) // self._layers, 1)
            self._workers = workers = None if self._wanted else spare

            def gather(stop: Stop) -> Array:
                def progress(*_: int) -> None:
                    if self._most_unsolved:
                        self._worker.report(stop, self.on_change)

                return self._stacks[piece.level].gather(
                    piece.window, stop, progress, workers=workers
                )

            self._worker.start(gather, partial(self._deliver, piece), partial(self._fail, piece))

    def _take(self, piece: Piece) -> list[str]:
        self._ahead = [other for other in self._ahead if other != piece]
        askers = [asker for asker, wanted in self._wanted.items() if wanted == piece]
        for asker in askers:
            del self._wanted[asker]
        return askers

    def _deliver(self, piece: Piece, pixels: Array) -> None:
        askers = self._take(piece)
        self._arrived |= dict.fromkeys(askers, (piece, pixels))
        for asker in askers:
            self._on_arrival.get(asker, lambda: None)()
        self._advance()
        self.on_change()

    def _fail(self, piece: Piece, error: Exception) -> None:
        self.errors |= dict.fromkeys(self._take(piece), error)  # of a plane ahead: on arrival
        self._advance()
        self.on_change()


@dataclass(eq=False)
class Run:
    """One layer's pyramid levels, each solved on demand. Its methods are for any thread."""

    source: Source
    asked: Settings  # as the user gave them
    settings: Settings  # completed from the layer
    joint: StackFit  # of all channels that were denoised with this one
    stacks: list[CachedStack]
    name: str  # that its layers are named after
    post: Post | None  # without it, whoever asks for pixels waits for them

    @cached_property
    def fetcher(self) -> Fetcher:
        """Solves what its layers ask for. For the GUI thread."""
        return Fetcher(self.stacks, self.post, self.layer_count)

    @cached_property
    def fields(self) -> list[SlopeField]:
        """The slopes of each level."""
        return [SlopeField(self.source, level, stack) for level, stack in enumerate(self.stacks)]

    @property
    def layer_count(self) -> int:
        """The number of layers that were denoised together."""
        return self.joint.plan.layout.channel_count // self.stacks[0].plan.layout.channel_count

    @property
    def is_plane_in_memory(self) -> bool:
        """Whether the source is one plane in memory, so that the result should be too."""
        first, *coarser = self.source.levels
        return self.source.ndim == 2 and not coarser and isinstance(first, np.ndarray)


def plan_runs(
    picture: Picture, asked: Settings, settings: Settings, stop: Stop, post: Post | None = None
) -> list[Run]:
    """Fit every level, and return a run for each layer."""
    levels = range(len(picture.sources[0].levels))
    fits = [picture.fits(settings, level, stop) for level in levels]
    return [
        Run(
            source,
            asked,
            settings,
            fits[0].joint,
            [CachedStack(fits[level].each[k], source.levels[level]) for level in levels],
            channel_first(source.layer.name, [layer.name for layer in picture.layers]),
            post,
        )
        for k, source in enumerate(picture.sources)
    ]


def prepare_runs(runs: list[Run], view: View | None, stop: Stop, progress: ReportProgress) -> None:
    """Solve what adding the layers will ask for."""
    for k, run in enumerate(runs):
        report = share_of(progress, k, len(runs))
        if run.is_plane_in_memory or (run.source.ndim == 2 and len(run.stacks) > 1):
            run.stacks[-1].keep_whole(stop, report)  # of a pyramid, napari copies the top
        if view is not None:
            run.stacks[view.level].gather(view.window, stop, report)
