"""Score volumes whose spacing is not given, against each plane alone."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from common import data_folder, header, row
from measures import frame_gains, volume_gain
from scipy.ndimage import gaussian_filter
from time_lapse import flowing, summary

from napari_tvstokes import QualityWarning

STACKS = (
    "xyz_16bit__spots",
    "xyz_8bit__chromosomes",
    "xyz_calibrated_16bit__golgi_bfa",
    "zyx_beads",
)


def real_volumes(data: Path) -> Iterator[np.ndarray]:
    """Load z-stacks, smoothed in the plane to serve as truths, with a mean of 1."""
    stacks = [tifffile.imread(data / "stacks" / f"{name}.tif") for name in STACKS]
    for stack in (*stacks, *tifffile.imread(data / "formats" / "ome_czyx_cells3d_crop.tiff")):
        volume = gaussian_filter(stack.astype(float), (0, 1, 1))
        yield (volume - volume.min()) / (volume - volume.min()).mean()


def main() -> None:
    """Print the table."""
    volumes = list(real_volumes(data_folder(__doc__)))
    warnings.simplefilter("ignore", QualityWarning)
    header("Measure", "Mean (range), dB")
    for name, step in (("every plane", 1), ("every third", 3)):
        gains = [volume_gain(k * each[::step], seed=1) for each in volumes for k in (3, 10, 100)]
        row(f"Volume, {name}", summary(gains, "+.2f"))
    slanted = (np.stack([np.roll(p, 3 * z, 1) for z, p in enumerate(each)]) for each in volumes)
    row("Slanted", summary([volume_gain(10 * each, seed=1) for each in slanted], "+.2f"))
    moving = (flowing(3 * each[:24, :128, :128], 7, 1) for each in volumes)
    row(
        "TZYX over ZYX",
        summary([frame_gains(each, couple="TZYX").mean() for each in moving], "+.2f"),
    )


if __name__ == "__main__":
    main()
