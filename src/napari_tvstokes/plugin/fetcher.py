"""Solve in the background what the canvas and the arrows ask for, and then the planes beside."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import NamedTuple

from ..solver.operators import Array
from ..stack.axes import Window
from ..stack.cache import CachedStack
from ..stack.plan import intersection, window_shape
from ..stack.workers import default_workers
from .background import Lane, Post

CANVAS = "canvas"
QUICK_PIXELS = 600**2  # solved in about the time of a few screen refreshes
_BRIEF_PIXELS = 1200**2  # not worth interrupting: Play would never get to see a solved frame
_MOST_COPIED = 4096**2  # pixels that the GUI thread may put together by itself
_PLANES_AHEAD = (1, -1, 2)


class Piece(NamedTuple):
    """A window of one pyramid level."""

    level: int
    window: Window


class Fetcher:
    """Serves several askers, of each of which only the latest request counts."""

    def __init__(self, stacks: Sequence[CachedStack], post: Post | None, layers: int) -> None:
        self._layers = layers  # of the picture, each with a fetcher of its own
        self.on_arrival: dict[str, Callable[[], object]] = {}
        self.on_change: Callable[[], None] = lambda: None
        self.error: Exception | None = None  # why the last request failed
        self._stacks, self._post, self._lane = stacks, post, Lane(post)
        self._wanted: dict[str, Piece] = {}
        self._arrived: dict[str, tuple[Piece, Array]] = {}  # a view can be larger than the cache
        self._ahead: list[Piece] = []
        self._running: Piece | None = None
        self._workers: int | None = None  # on the running piece, if not all cores are
        self._on_canvas: Piece | None = None
        self._is_brief = self._is_closed = False

    def is_waiting(self, asker: str | None = None) -> bool:
        """Tell whether this asker, or any, has yet to get its pixels."""
        return asker in self._wanted if asker else bool(self._wanted)

    def get(self, asker: str, piece: Piece, patience: float = 0.0) -> Array | None:
        """Give the pixels if they are solved; otherwise order them, and call `on_arrival` later.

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
        if CANVAS in askers:
            self._ahead, self._on_canvas = [], None
        self._advance_soon()

    def close(self) -> None:
        """Stop for good."""
        self._is_closed = True
        self.withdraw(CANVAS, *self._wanted, *self._arrived)
        self._lane.cancel()

    def _at_hand(self, asker: str, piece: Piece) -> Array | None:
        known, pixels = self._arrived.get(asker, (None, None))
        if known == piece:
            return pixels
        is_small = prod(window_shape(piece.window)) <= _MOST_COPIED
        return self._stacks[piece.level].peek(piece.window) if is_small else None

    def _note(self, asker: str, piece: Piece, is_missing: bool) -> None:
        if self._is_closed:
            return
        if self._arrived.get(asker, (piece,))[0] != piece:
            del self._arrived[asker]
        self._wanted.pop(asker, None)
        if is_missing:
            self._wanted[asker] = piece
        if asker == CANVAS:
            if piece != self._on_canvas:
                self._ahead, self._on_canvas = self._beside(piece, self._on_canvas), piece
            self.error = None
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
        queue = [self._wanted[k] for k in sorted(self._wanted, key=CANVAS.__ne__)] or self._ahead
        if self._lane.is_busy and (running := self._running):
            is_brief = self._is_brief and self._unsolved(running)
            tiles = self._unsolved(running) / prod(self._stacks[running.level].plan.tile_shape)
            is_slow = self._wanted and self._workers and tiles > 2 * self._workers
            if is_brief or (not is_slow and any(self._serves(running, piece) for piece in queue)):
                return
        self._lane.cancel()
        if queue:
            self._running = piece = queue[0]
            self._is_brief = bool(self._wanted) and self._unsolved(piece) <= _BRIEF_PIXELS
            # What nobody waits for leaves a core to the window.
            spare = max((default_workers() - 1) // self._layers, 1)
            self._workers = workers = None if self._wanted else spare
            gather = partial(self._stacks[piece.level].gather, piece.window, workers=workers)
            self._lane.start(gather, partial(self._deliver, piece), partial(self._fail, piece))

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
            self.on_arrival.get(asker, lambda: None)()
        self._advance()
        self.on_change()

    def _fail(self, piece: Piece, error: Exception) -> None:
        if CANVAS in self._take(piece):  # of a plane ahead, the error shows on arrival
            self.error = error
        self._advance()
        self.on_change()
