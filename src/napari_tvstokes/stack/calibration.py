"""The physical size of a pixel, and the spacing that follows from it."""

from typing import Any, NamedTuple

# OME-Zarr's name for each unit: its symbol, its size in metres or seconds, and other spellings.
_UNITS: dict[str, tuple[Any, ...]] = {
    "angstrom": ("Å", 1e-10, "å", "\\u00c5"),
    "picometer": ("pm", 1e-12),
    "nanometer": ("nm", 1e-9),
    "micrometer": ("µm", 1e-6, "um", "μm", "micron", "microns", "\\u00b5m"),
    "millimeter": ("mm", 1e-3),
    "centimeter": ("cm", 1e-2),
    "meter": ("m", 1.0),
    "inch": ("in", 0.0254, "inches"),
    "nanosecond": ("ns", 1e-9),
    "microsecond": ("µs", 1e-6, "us", "μs"),
    "millisecond": ("ms", 1e-3, "msec"),
    "second": ("s", 1.0, "sec"),
    "minute": ("min", 60.0),
    "hour": ("h", 3600.0, "hr"),
    "day": ("d", 86400.0),
}


def known_unit(unit: str | None) -> str | None:
    """Give a unit's OME-Zarr name, or None if it is not a known length or time."""
    word = (unit or "").strip().lower().replace("metre", "meter")
    for name, (symbol, _, *others) in _UNITS.items():
        if word in (name, name + "s", symbol, *others):
            return name
    return None


class Scale(NamedTuple):
    """The calibration of one axis."""

    step: float = 1.0
    unit: str | None = None
    origin: float = 0.0

    @classmethod
    def of(cls, step: float, unit: str | None, origin: float = 0.0) -> "Scale":
        """Bring the unit to its standard name; a pixel is no unit."""
        is_none = (unit or "").strip().lower() in ("", "pixel", "pixels", "px", "dimensionless")
        return cls(float(step), None if is_none else known_unit(unit) or unit, float(origin))

    @property
    def symbol(self) -> str | None:
        """The unit as OME-TIFF spells it."""
        return str(_UNITS[self.unit][0]) if self.unit in _UNITS else self.unit

    @property
    def size(self) -> float:
        """The step in metres or seconds, if the unit is known."""
        return abs(self.step) * (float(_UNITS[self.unit][1]) if self.unit in _UNITS else 1.0)


def spacing_of(scales: dict[str, Scale], couple: str) -> tuple[float, ...] | None:
    """Give a volume's spacing in units of its finest pixel, or None if that is not known.

    Planes need none, and time has no length.
    """
    if couple != "ZYX" or not all(letter in scales and scales[letter].step for letter in couple):
        return None
    all_known = all(scales[letter].unit in _UNITS for letter in couple)
    sizes = [scales[c].size if all_known else abs(scales[c].step) for c in couple]
    return tuple(float(f"{size / min(sizes[1:]):.6g}") for size in sizes)
