"""The calibration in a maker's own tags: of light and electron microscopes, and slide scanners."""

import re
from datetime import datetime

import numpy as np
from tifffile import TIFF, TiffFile
from tifffile.tifffile import metaseries_description_metadata

from ....base.arrays import Json
from ....base.units import Scale, known_unit
from ...series import SeriesFields
from ..values import hex_colour, micrometres, number, spread, timing

_COMPARED_PAGES = 200
_GATAN_TAGS = 65009, 65010, 65003  # the steps along X and Y, and their unit
_APERIO_SIZE = re.compile(r"\bMPP = ([\d.]+)")


def lsm_positions(file: TiffFile) -> list[dict[str, float]]:
    """Return the stage position of each image: its position's, plus its tile's."""
    info = file.lsm_metadata or {}
    places, tiles = (
        np.reshape(info.get(k, [0, 0, 0]), (-1, 3)) for k in ("Positions", "TilePositions")
    )
    if len(tiles) == max(info.get("DimensionM", 1), 1) * len(places):
        sums = tiles if len(tiles) > 1 else places
    else:
        sums = (tiles[:, None] + places).reshape(-1, 3)
    return [
        dict(zip("XYZ", (1e6 * row).tolist(), strict=True)) if row.any() else {} for row in sums
    ]


def _lsm(file: TiffFile, frames: int) -> SeriesFields:
    info = file.lsm_metadata or {}
    channels, stamps = info.get("ChannelColors") or {}, np.ravel(info.get("TimeStamps", ()))
    step, notes = timing(stamps if len(stamps) == frames else (), info.get("TimeIntervall"))
    return {
        "scales": micrometres(1e6, **{c: info.get(f"VoxelSize{c}") for c in "XYZ"}) | step,
        "channel_names": tuple(channels.get("ColorNames", ())),
        "channel_colours": tuple(hex_colour(*colour[:3]) for colour in channels.get("Colors", ())),
        "palette": None,  # it is only the channel's colour
        "notes": notes,
    }


def _plane_sizes(is_on: object, x: object, y: object, unit: object) -> dict[str, Scale]:
    if not is_on or not known_unit(str(unit)) or not number(x) or not number(y):
        return {}
    return {"X": Scale.of(number(x), str(unit)), "Y": Scale.of(number(y), str(unit))}


def _stk(file: TiffFile) -> SeriesFields:
    info = file.stk_metadata or {}
    keys = ("SpatialCalibration", "XCalibration", "YCalibration", "CalibrationUnits")
    scales = _plane_sizes(*map(info.get, keys))
    distances = np.ravel(info.get("ZDistance", ()))
    if len(distances) and distances.all():
        return {"scales": scales | micrometres(Z=np.median(distances))}
    step, notes = timing(np.unwrap(np.ravel(info.get("TimeCreated", ())) / 1e3, period=86400))
    return {"scales": scales | step, "notes": notes}


def _metaseries(file: TiffFile, page_count: int) -> tuple[SeriesFields, str]:
    def info(index: int) -> Json:
        text = file.pages[index].aspage().description
        is_described = text.startswith("<MetaData>")
        return metaseries_description_metadata(text).get("PlaneInfo", {}) if is_described else {}

    planes = list(filter(None, map(info, range(min(page_count, _COMPARED_PAGES))))) or [{}]
    first = planes[0]
    scales = _plane_sizes(
        *(first.get(f"spatial-calibration-{k}") for k in ("state", "x", "y", "units"))
    )
    names = [str(plane.get("_IllumSetting_") or plane.get("image-name", "")) for plane in planes]
    depths = np.diff([number(plane.get("z-position")) for plane in planes])
    keys = {"X": "stage-position-x", "Y": "stage-position-y", "Z": "z-position"}
    fields: SeriesFields = {
        "stage": {c: number(first[key]) for c, key in keys.items() if key in first}
    }
    settings = {plane.get("_IllumSetting_") for plane in planes}
    if len(settings) == len(planes) == page_count:
        return fields | {"scales": scales, "channel_names": tuple(names)}, "C"
    if len(settings) > 1 or not len(depths):
        return fields | {"scales": scales}, ""
    fields |= {"channel_names": tuple(names[:1])}
    if np.all(depths > 0) or np.all(depths < 0):
        return fields | {"scales": scales | micrometres(Z=np.median(depths))}, "Z"
    frames = spread(dict(enumerate(range(page_count))))
    times = {k: info(int(k)).get("acquisition-time-local") for k in frames}
    step, notes = timing({k: t.timestamp() for k, t in times.items() if isinstance(t, datetime)})
    return fields | {"scales": scales | step, "notes": notes}, "T" if step else ""


def _fluoview(file: TiffFile) -> SeriesFields:
    scales = {}
    for name, _, _, step, unit in (file.fluoview_metadata or {})["Dimensions"]:
        letter = TIFF.MM_DIMENSIONS.get(name.upper(), "C")
        if letter in "TZYX" and number(step) and known_unit(unit):
            scales[letter] = Scale.of(abs(step), unit)
    return {"scales": scales}


def _maker_sizes(file: TiffFile) -> tuple[str, dict[str, Scale]] | None:
    """Return the maker and the pixel size, for files whose resolution tag means nothing."""
    tags = file.pages.first.tags
    if file.is_fei:
        scan = (file.fei_metadata or {}).get("Scan") or {}
        return "FEI", micrometres(1e6, X=scan.get("PixelWidth"), Y=scan.get("PixelHeight"))
    if file.is_sem:
        info = file.sem_metadata or {}
        *_, size, unit = info.get("ap_image_pixel_size") or info.get("ap_pixel_size") or (0, "")
        return "Zeiss SEM", _plane_sizes(True, size, size, unit)
    if all(code in tags for code in _GATAN_TAGS):
        return "Gatan", _plane_sizes(True, *map(tags.valueof, _GATAN_TAGS))
    if file.pages.first.is_svs:
        size = found[1] if (found := _APERIO_SIZE.search(file.pages.first.description)) else 0
        return "Aperio", micrometres(X=size, Y=size)
    return None


def metadata(file: TiffFile, sizes: dict[str, int], page_count: int) -> tuple[SeriesFields, str]:
    """Return the fields of `Series` that a vendor's own tags hold; none for other files.

    With them goes the axis along which the pages differ, if only the tags tell it.
    """
    if found := _maker_sizes(file):
        return {"kind": "maker", "maker_tags": found[0], "scales": found[1]}, ""
    if file.is_lsm:
        return _lsm(file, sizes.get("T", 1)) | {"kind": "lsm"}, ""
    if file.is_metaseries:
        fields, letter = _metaseries(file, page_count)
        return fields | {"kind": "metaseries"}, letter
    if file.is_stk:
        return _stk(file) | {"kind": "stk"}, ""
    return _fluoview(file) | {"kind": "fluoview"} if file.is_fluoview else {}, ""
