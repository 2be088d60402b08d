"""What happens at a place depends on the camera and on what is near it."""

import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from measures import peak_heights, photons, rms
from scenes import DATA, needs_data
from simulator import detected
from specimens import spots_in_company, with_bead

from napari_tvstokes import choose_settings, denoise

CELLS = detected(5 + 40 * scene("mixture", 0.01, 1.5), baseline=100)


@pytest.mark.parametrize("model", ["microscope", "plain"])
@pytest.mark.parametrize(("width", "height"), [(1.5, 65535), (3, 1e6), (-2, 65535), (-3, 4095)])
def test_a_bright_speck_costs_the_rest_nothing(width, height, model):
    is_far = np.hypot(*(np.indices(CELLS.noisy.shape) - 90)) > 40
    images = CELLS.noisy, with_bead(CELLS.noisy, width, height, (90, 90))
    alone, beside = (rms((denoise(each, model=model) - CELLS.clean)[is_far]) for each in images)
    assert abs(20 * np.log10(beside / alone)) < 0.3


@pytest.mark.parametrize("width", [1.2, 1.5])
def test_faint_spots_keep_their_light_in_any_company(width):
    def light(image):
        return (image[28:37] - 10.0).reshape(9, 12, 32)[..., 12:21].sum()

    shares = []
    for company in ("empty", "puncta", "haze"):
        drawn = [spots_in_company(company, width, seed) for seed in range(6)]
        kept = sum(light(denoise(photons(each, seed))) for seed, (each, _) in enumerate(drawn))
        shares.append(kept / sum(light(10 + faint) for _, faint in drawn))
    assert 0.92 < min(shares) <= max(shares) < 1.08
    assert np.ptp(shares) < 0.08


def test_the_choice_moves_smoothly_as_the_optics_get_sharper():
    shots = (
        detected(5 + 300 * scene("mixture", 0.01, optics, (128, 128)))
        for optics in np.geomspace(1.6, 0.4, 25)
    )
    chosen = [choose_settings(shot.noisy) for shot in shots]
    assert {(each.model, each.scale, each.outliers) for each in chosen} == {
        ("microscope", 1.5, True)
    }
    blurs = np.log([each.blur for each in chosen])
    assert blurs[0] - blurs[-1] > 0.4
    assert np.abs(np.diff(blurs)).max() < 0.3


@needs_data
@pytest.mark.parametrize("number", [0, 1])
def test_crops_of_one_series_have_one_look(number):
    frame = tifffile.imread(DATA / "stacks" / f"yx_live_nuclei_{number}.tif")
    for crop in (frame, frame[:256, :256], frame[-200:, -200:]):
        assert np.sum(peak_heights(denoise(crop)) >= 7) <= 20
