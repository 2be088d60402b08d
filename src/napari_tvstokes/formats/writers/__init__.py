"""One module a format, each with a class `FormatWriter` that is a `Writer`."""

from importlib import import_module
from pathlib import Path

from .target import Storage, Target, Writer

SUFFIXES = {".tif": "tiff", ".tiff": "tiff", ".btf": "tiff", ".zarr": "ome_zarr", ".png": "png"}


def format_of_output(output: Path) -> str:
    """Return the name of the module that writes a path."""
    if output.suffix.lower() not in SUFFIXES:
        raise ValueError(f"The output {output} must end in .tif, .ome.tif, .zarr or .png.")
    return SUFFIXES[output.suffix.lower()]


def make_writer(output: Path, partial: Path, targets: list[Target], storage: Storage) -> Writer:
    """Prepare to write `partial` in the format that the name of `output` asks for."""
    module = import_module(f".{format_of_output(output)}", __name__)
    return module.FormatWriter(partial, targets, storage)
