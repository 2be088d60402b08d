"""Formats that users bring and that are not read, each with a way to convert it."""

from pathlib import Path

_BIO_FORMATS = "Convert it to OME-TIFF with Bio-Formats, in Fiji or with bfconvert."
_FIJI = "Open it in Fiji and save it as TIFF."
_NAMES = {
    _BIO_FORMATS: {
        "Olympus": ".oir .oib .oif .vsi .ets",
        "Zeiss AxioVision": ".zvi",
        "Leica": ".lei .xlef .xlif .lof",
        "MetaMorph": ".nd",
        "SlideBook": ".sld .sldy",
        "Volocity": ".mvd2",
        "Image Cytometry Standard": ".ics .ids",
        "Hamamatsu": ".dcimg .cxd .his",
        "Andor": ".sif",
        "Bio-Rad": ".pic",
        "Becker & Hickl": ".sdt",
        "Imspector": ".msr .obf",
        "Gatan": ".dm3 .dm4",
        "DICOM": ".dcm",
        "NIfTI": ".nii",
        "NRRD": ".nrrd",
        "JPEG 2000": ".jp2",
        "OME-XML": ".ome",
    },
    _FIJI: {"JPEG": ".jpg .jpeg", "BMP": ".bmp", "GIF": ".gif"},
    "Load it in Python and pass the array to denoise, or save it with tifffile.": {
        "HDF4": ".hdf",
        "NumPy archive": ".npz",
        "MATLAB": ".mat",
    },
}
_SIGNATURES = {b"\xff\xd8\xff": ".jpg", b"GIF8": ".gif"}
DICOM, DICOM_AT = b"DICM", 128
_BY_SUFFIX = {
    suffix: (name, advice)
    for advice, formats in _NAMES.items()
    for name, suffixes in formats.items()
    for suffix in suffixes.split()
}
UNREAD_SUFFIXES = tuple(_BY_SUFFIX)


def why_unread(path: Path, start: bytes, readable: str) -> str:
    """Name the format of a file that no reader knows, and a way to convert it."""
    by_content = (suffix for magic, suffix in _SIGNATURES.items() if start.startswith(magic))
    for suffix in (".dcm" * start.startswith(DICOM, DICOM_AT), path.suffix.lower(), *by_content):
        if suffix in _BY_SUFFIX:
            name, advice = _BY_SUFFIX[suffix]
            return f"{path} is in the {name} format ({suffix}), which is not read. {advice}"
    return f"{path} is in none of the formats that are read: {readable}. {_BIO_FORMATS}"
