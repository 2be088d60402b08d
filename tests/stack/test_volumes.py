import numpy as np
import pytest
import tifffile
from measures import photons, rms, volume_gain
from scenes import tissue, warnings_of

from napari_tvstokes import Weights, choose_settings, denoise, denoise_file, solve

ALIKE = tissue((12, 64, 64))
UNLIKE = np.stack([tissue((64, 64), seed) for seed in range(8)])
SLANTED = np.stack([np.roll(plane, 4 * z, 1) for z, plane in enumerate(ALIKE)])


def test_slices_that_are_alike_gain_and_the_choice_is_repeated():
    image = photons(ALIKE)
    assert not warnings_of(choose_settings, image, couple="ZYX")
    options = choose_settings(image, couple="ZYX").options()
    assert np.array_equal(denoise(image, **options), denoise(image, couple="ZYX"))
    assert volume_gain(ALIKE, spacing=options["spacing"]) > 1


@pytest.mark.parametrize(
    ("clean", "words"),
    [
        (UNLIKE, "each plane is denoised alone"),
        (SLANTED, "about 4 pixels, as in a stack that is not deskewed"),
        (ALIKE[::3], ""),
    ],
    ids=["unlike", "slanted", "sparse"],
)
def test_a_volume_is_no_worse_than_its_planes_and_says_why(clean, words):
    assert volume_gain(clean) > -0.2
    assert words in warnings_of(choose_settings, photons(clean), couple="ZYX")


def test_the_channel_with_the_least_in_common_decides():
    image = photons(np.stack([ALIKE[:8], UNLIKE]))
    assert choose_settings(image, axes="CZYX", couple="ZYX").spacing == (1000, 1, 1)


def test_a_spacing_that_is_given_is_obeyed():
    image = photons(UNLIKE[:4])
    assert choose_settings(image, couple="ZYX", spacing=(2, 1, 1)).spacing == (2, 1, 1)
    fitted = choose_settings(image, couple="ZYX", spacing=(1, 0.5, 0.5), fit_spacing=True)
    assert fitted.spacing == (500, 0.5, 0.5)


@pytest.mark.parametrize(("options", "step"), [({}, 1000), ({"fit_spacing": False}, 2)])
def test_a_calibration_is_only_the_start_and_stays_in_the_file(tmp_path, options, step):
    metadata = {"axes": "ZYX", "spacing": 0.4, "unit": "um"}
    source, output = tmp_path / "in.tif", tmp_path / "out.tif"
    tifffile.imwrite(source, photons(UNLIKE[:4]), imagej=True, resolution=(5, 5), metadata=metadata)
    record = denoise_file(source, output, couple="ZYX", **options)
    assert record["series"][0]["settings"]["spacing"] == [step, 1, 1]
    with tifffile.TiffFile(output) as file:
        assert file.imagej_metadata["spacing"] == pytest.approx(0.4)


@pytest.mark.parametrize("couple", ["YX", "ZYX"])
@pytest.mark.parametrize("scene", [ALIKE, np.stack([ALIKE[0]] * 12)], ids=["changing", "same"])
def test_each_plane_of_a_fading_stack_keeps_its_light(scene, couple):
    image = photons(3 * scene * np.geomspace(1, 0.02, len(scene))[:, None, None])
    light = denoise(image, couple=couple).mean(axis=(1, 2))
    assert light == pytest.approx(image.mean(axis=(1, 2)), rel=0.03)


@pytest.mark.parametrize("couple", ["YX", "ZYX", "TYX"])
def test_a_bidirectional_scan_is_not_harmed_and_is_named(couple):
    clean = 4 * ALIKE[:6]
    clean[:, ::2] = np.roll(clean[:, ::2], 3, axis=-1)
    image = photons(clean)
    error = rms(denoise(image, couple=couple) - clean)
    assert error < 1.02 * min(rms(image - clean), rms(denoise(image) - clean))
    assert "bidirectional" in warnings_of(choose_settings, image, couple=couple)


def test_raw_intensities_give_the_papers_minimiser_of_a_volume():
    image, weights = photons(UNLIKE[:4]), Weights(2, 3, 0.1)
    result = denoise(image, couple="ZYX", weights=weights, noise=None, tol=1e-5)
    assert rms(result - solve(image, weights, tol=1e-5).image) < 0.01 < 1 < rms(result - image)
