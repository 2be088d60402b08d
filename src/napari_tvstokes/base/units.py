"""The physical size of a pixel, and the spacing that follows from it."""

from typing import NamedTuple


class _Unit(NamedTuple):
    symbol: str  # as OME-TIFF spells it
    size: float  # in metres or seconds
    is_time: bool = False


_PREFIXES = {
    "atto": ("a", 1e-18),
    "femto": ("f", 1e-15),
    "pico": ("p", 1e-12),
    "nano": ("n", 1e-9),
    "micro": ("µ", 1e-6),
    "milli": ("m", 1e-3),
    "centi": ("c", 1e-2),
    "deci": ("d", 1e-1),
    "": ("", 1.0),
    "kilo": ("k", 1e3),
}
_UNITS = {  # by OME-Zarr's name
    **{f"{name}meter": _Unit(f"{p}m", size) for name, (p, size) in _PREFIXES.items()},
    **{f"{name}second": _Unit(f"{p}s", size, True) for name, (p, size) in _PREFIXES.items()},
    "angstrom": _Unit("Å", 1e-10),
    "inch": _Unit("in", 0.0254),
    "foot": _Unit("ft", 0.3048),
    "minute": _Unit("min", 60.0, True),
    "hour": _Unit("h", 3600.0, True),
    "day": _Unit("d", 86400.0, True),
}
_SPELLINGS = {
    **{word: name for name in _UNITS for word in (name, f"{name}s", _UNITS[name].symbol.lower())},
    **{f"{p}sec{s}": f"{name}second" for name, (p, _) in _PREFIXES.items() for s in ("", "s")},
    **dict.fromkeys(("um", "micron", "microns"), "micrometer"),
    **dict.fromkeys(("us", "usec"), "microsecond"),
    **dict.fromkeys(("hr", "hrs"), "hour"),
    **{"inches": "inch", "mins": "minute", "ångström": "angstrom"},
}


def known_unit(unit: str | None) -> str | None:
    """Return a unit's OME-Zarr name, or None if it is not a known length or time."""
    word = (unit or "").strip().lower().replace("metre", "meter")
    for other, usual in (("μ", "µ"), ("\\u00b5", "µ"), ("\\u00c5", "å")):
        word = word.replace(other, usual)
    return _SPELLINGS.get(word)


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
        return _UNITS[self.unit].symbol if self.unit in _UNITS else self.unit

    @property
    def size(self) -> float:
        """The step in metres or seconds, if the unit is known."""
        return abs(self.step) * (_UNITS[self.unit].size if self.unit in _UNITS else 1.0)

    def unit_for(self, letter: str) -> str | None:
        """Return the unit if it is known and suits an axis: a time for T, else a length."""
        suits = self.unit in _UNITS and _UNITS[self.unit].is_time == (letter == "T")
        return self.unit if suits else None


def converted(value: float, unit: str | None, wanted: str | None) -> float:
    """Express a length or a time in another unit."""
    return value * (Scale.of(1, unit).size / Scale.of(1, wanted).size)


def spacing_of(scales: dict[str, Scale], couple: str) -> tuple[float, ...] | None:
    """Return a volume's spacing in units of its finest pixel, or None if that is not known.

    Planes need none. Time has no length, so beside a volume its step is 1.
    """
    if "X" in scales and "Y" not in scales:  # a scan through depth along one line
        scales = scales | {"Y": scales["X"]}
    if "Z" not in couple or not all(letter in scales and scales[letter].step for letter in "ZYX"):
        return None
    all_known = all(scales[letter].unit in _UNITS for letter in "ZYX")
    sizes = [scales[c].size if all_known else abs(scales[c].step) for c in "ZYX"]
    volume = tuple(float(f"{size / min(sizes[1:]):.6g}") for size in sizes)
    return (1.0,) * ("T" in couple) + volume
