"""The mode that suits an image, which the panel suggests and ``couple="auto"`` takes."""

from ..base.layout import COUPLINGS, relabel_line_scan
from ..base.units import Scale
from .settings import AUTO, Settings, without_unused

FEWEST_PLANES = 3  # for neighbours to be worth using
_MODES = {
    "YX": "each plane alone",
    "ZYX": "as a volume",
    "TYX": "across time",
    "TZYX": "across time in 3D",
    "CYX": "channels together",
    "CZYX": "channels together in 3D",
    AUTO: "as suits each image",
}


def mode_name(couple: str) -> str:
    """Name a choice of coupled axes."""
    return _MODES.get(couple, f"{couple} together")


def suggest_mode(
    stated: str, shape: tuple[int, ...], scales: dict[str, Scale], is_told: bool
) -> str:
    """Use neighbouring frames or slices, but only where it is known that they are such.

    ImageJ calls any pile of images slices, so a volume also needs a distance between them, or
    axes that were told by the user.
    """
    if relabel_line_scan(stated, shape) != stated:
        return "YX"
    lengths = dict(zip(stated, shape, strict=False))
    z, x = scales.get("Z", Scale()), scales.get("X", Scale())
    is_spaced = is_told or z.step != 1 or (x.step != 1 and not x.unit)
    time = "T" if lengths.get("T", 0) >= FEWEST_PLANES else ""
    depth = "Z" if lengths.get("Z", 0) >= FEWEST_PLANES and is_spaced else ""
    return next(mode for mode in (f"{time}{depth}YX", f"{time}YX") if mode in COUPLINGS)


def with_mode(
    asked: Settings, stated: str, shape: tuple[int, ...], scales: dict[str, Scale]
) -> Settings:
    """Settle an automatic mode, by the axes that are asked for or else those that are stated."""
    if asked.couple != AUTO:
        return asked
    axes = asked.axes or stated
    couple = (
        suggest_mode(axes, shape, scales, bool(asked.axes)) if len(axes) == len(shape) else "YX"
    )
    options = asked.options() | {"couple": couple}
    for name in ("spacing", "tile", "overlap"):  # one number holds for any axes
        options[name] = options[name][0] if len(options[name] or ()) == 1 else options[name]
    return Settings(**without_unused(options))
