"""A warning on the canvas itself, so that it is in any screenshot too."""

from napari.components import ViewerModel

from .workarounds import text_overlay_of


class Caption:
    """Borrows the viewer's text overlay, and gives it back as it was."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._overlay = text_overlay_of(viewer)
        self._borrowed: dict[str, object] | None = None
        self._text = ""

    def show(self, text: str) -> None:
        """Put up a text."""
        overlay = self._overlay
        if self._borrowed is None or overlay.text != self._text:
            is_visible = (self._borrowed or {}).get("visible", overlay.visible)
            self._borrowed = {"text": overlay.text, "visible": is_visible}
        self._text = overlay.text = text
        overlay.visible = True

    def hide(self) -> None:
        """Take it down. A text that the user has set meanwhile stays."""
        if self._borrowed is not None:
            if self._overlay.text == self._text:
                self._overlay.text = self._borrowed["text"]
            self._overlay.visible, self._borrowed = self._borrowed["visible"], None
