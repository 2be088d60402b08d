"""What the solve took from the sample comes back, and what it took from the noise does not."""

import numpy as np
import pytest
from common import fmd
from draw_scenes import scene
from harm import as_shot
from measures import core_kept, photons, rms
from scenes import DATA, needs_data

from napari_tvstokes import denoise

CELLS = 5 + 60 * scene("mixture", 0.01, 1.5, (128, 150))


@pytest.mark.parametrize("height", [3, 5, 12])
@pytest.mark.parametrize(("ground", "apart"), [(4, 14), (4, 40), (25, 14), (25, 40)])
def test_faint_and_bright_spots_keep_their_core_alike(height, ground, apart):
    assert 0.83 < core_kept(height, ground, apart) < 1.1


@needs_data
@pytest.mark.parametrize("name", ["Confocal_BPAE_G_1", "TwoPhoton_BPAE_R_1"])
def test_fine_texture_comes_back(name):
    (pair,) = fmd(DATA, name)
    shot, result = as_shot(pair.noisy, pair.truth), denoise(pair.noisy)
    assert shot.lead_of(result) > 0.1
    assert shot.gain_of(result) > shot.gain_of(denoise(pair.noisy, give_back=False)) + 0.05


def test_an_empty_field_gets_no_grain_back():
    image = photons(np.full((300, 300), 10))
    assert rms(denoise(image) - denoise(image, give_back=False)) < 0.005 * 10**0.5


@pytest.mark.parametrize("strength", [0.3, 0.7])
def test_a_strength_below_1_removes_that_share_everywhere(strength):
    image = photons(CELLS)
    removed, usual = (image - denoise(image, strength=s) for s in (strength, 1))
    assert rms(removed - strength * usual) < 0.03 * rms(usual)
