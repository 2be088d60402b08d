"""Listen to napari's events, and stop listening to them all at once."""

from collections.abc import Callable

from napari.utils.events import Event, EventEmitter


class Connections:
    """Keeps each listener alive for as long as its emitter lives, or until `clear`."""

    def __init__(self) -> None:
        self._made: list[tuple[EventEmitter, Callable[[Event], None]]] = []

    def __bool__(self) -> bool:
        return bool(self._made)

    def add(self, emitter: EventEmitter, listener: Callable[[Event], object]) -> None:
        """Call `listener` with each event."""

        def handler(event: Event) -> None:  # a function, as napari holds methods only weakly
            listener(event)

        emitter.connect(handler, position="last")
        self._made.append((emitter, handler))

    def clear(self) -> None:
        """Disconnect every listener."""
        while self._made:
            emitter, handler = self._made.pop()
            emitter.disconnect(handler)
