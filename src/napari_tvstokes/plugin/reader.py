"""napari's reader for the microscopes' own formats."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ..formats.paths import address_of

FullLayerData = tuple[object, dict[str, object], str]
Paths = str | Sequence[str]


def _listed(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))


def _read(paths: Paths) -> list[FullLayerData]:
    # napari asks each reader whether it fits, so nothing heavy is imported before this.
    from napari.utils.notifications import show_warning

    from .inputs.image import METADATA_KEY
    from .layers.from_file import read_layers

    found: list[FullLayerData] = []
    for path in _listed(paths):
        layers = read_layers(path)
        for note in layers[0][1]["metadata"][METADATA_KEY]["warnings"]:
            show_warning(f"{path.name}: {note}")
        found += [(data, options, "image") for data, options in layers]
    return found


def get_reader(path: Paths) -> Callable[[Paths], list[FullLayerData]] | None:
    """Offer to open files as lazy, calibrated layers.

    Parameters
    ----------
    path : str or sequence of str
        What was dropped on the window or chosen in a dialog.

    Returns
    -------
    callable or None
        Gives the layers of a file's first image. None for what is not on this machine's disks,
        unless it is a zarr store at an address.
    """
    is_there = (p.exists() or (address_of(p) and p.suffix == ".zarr") for p in _listed(path))
    return _read if all(is_there) else None
