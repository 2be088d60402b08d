import dask
import dask.array as da
import numpy as np
import pytest
from measures import photons, rms
from scenes import blobs, fmd, needs_data, noisy

from napari_tvstokes import Weights, denoise
from napari_tvstokes.stack.plan import Plan

Y, X = np.indices((250, 290))
SCENES = {
    "ramp with a bright quadrant": 0.05 * X + 40.0 * ((Y > 100) & (X > 170)),
    "faint disc": 0.7 * (np.hypot(Y - 120, X - 135) < 70),
    "blobs": blobs(Y.shape) / 4,
}


def assert_no_seams(image, sigma, tile, **options):
    whole = denoise(image, tile=image.shape[-len(options.get("couple", "YX")) :], **options)
    difference = (denoise(image, tile=tile, **options) - whole) / sigma
    assert max(rms(difference, axis).max() for axis in (-1, -2)) < 0.04
    assert np.abs(difference).max() < 0.5


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("strength", [1, 3])
@pytest.mark.parametrize("options", [{}, {"model": "plain", "adaptive": True}, {"noise": None}])
def test_no_seams(scene, strength, options):
    assert_no_seams(noisy(SCENES[scene]) * 20, 20, 128, strength=strength, **options)


@pytest.mark.parametrize("strength", [1, 3])
def test_no_seams_with_the_microscope_model(strength):
    assert_no_seams(noisy(SCENES["blobs"]), 1, 128, strength=strength, model="microscope")


def test_no_seams_where_a_high_step_meets_a_padded_border():
    y, x = np.indices((400, 430))
    image = noisy(0.05 * x + 40 * ((y > 100) & (x > 170)))
    assert_no_seams(image, 1, 128, strength=3, model="plain")


@needs_data
@pytest.mark.parametrize("name", ["Confocal_FISH_1", "TwoPhoton_MICE_3", "WideField_BPAE_B_1"])
@pytest.mark.parametrize("strength", [1, 3])
def test_no_seams_on_real_frames(name, strength):
    image = fmd(name)
    assert_no_seams(image, rms(image - fmd(name, "clean").astype(float)), 160, strength=strength)


@pytest.mark.parametrize(
    "options",
    [
        {"couple": "ZYX", "model": "plain"},
        {"couple": "ZYX", "model": "microscope"},
        {"couple": "TYX", "weights": Weights(0.5, 1, 0.1)},
    ],
)
@pytest.mark.parametrize("strength", [1, 3])
def test_no_seams_in_volumes(options, strength):
    z, y, x = np.indices((64, 72, 80))
    clean = 4.0 * (np.hypot(y - 30, x - 20 - 0.7 * z) < 15) + np.sin(z / 3) * np.cos(y / 4)
    assert_no_seams(noisy(clean).astype("f4"), 1, (24, 40, 48), strength=strength, **options)


@pytest.mark.parametrize("chunks", [(1, 1, 90), (1, 70, 90), ((1, 2), (13, 50, 7), (89, 1))])
@pytest.mark.parametrize("couple", ["YX", "ZYX"])
def test_result_does_not_depend_on_chunks(chunks, couple):
    image = photons(blobs((3, 70, 90)))
    options = {"tile": 48, "couple": couple, "return_field": True}
    lazy = denoise(da.from_array(image, chunks), **options)
    assert all(isinstance(array, da.Array) for array in lazy)
    for found, expected in zip(dask.compute(*lazy), denoise(image, **options), strict=True):
        assert np.array_equal(found, expected)


@pytest.mark.parametrize("first_with_data", [0, 4000])
def test_one_frame_of_5000_reads_at_most_64(first_with_data):
    reads = []

    def frame(block_id):
        reads.append(block_id[0])
        return photons(blobs((1, 40, 50)) * (block_id[0] >= first_with_data), block_id[0])

    stack = da.map_blocks(frame, chunks=((1,) * 5000, 40, 50), meta=np.empty((0, 0, 0), "u2"))
    result = denoise(stack)[4321].compute()
    assert len(reads) <= 64
    assert rms(result - blobs((40, 50))) < 2.5


def test_image_and_field_share_one_solve_per_tile(monkeypatch):
    solves, real = [], Plan.process
    monkeypatch.setattr(Plan, "process", lambda *args: solves.append(1) or real(*args))
    lazy = denoise(da.from_array(photons(blobs((2, 64, 96)))), tile=(64, 48), return_field=True)
    assert not solves
    dask.compute(*lazy)
    assert len(solves) == 4


def test_field_is_in_intensity_per_pixel():
    z, y, x = np.indices((12, 40, 50))
    image = photons(500 + 30 * z + 8 * y + 3 * x)
    field = denoise(image, couple="ZYX", spacing=(3, 0.5, 0.5), return_field=True)[1]
    assert field[:, 1:-2, :-1, :-1].mean(axis=(1, 2, 3)) == pytest.approx((30, 8, 3), rel=0.05)


def test_length_unit_does_not_matter_to_automatic_weights():
    image = photons(blobs((6, 40, 50)))
    results = [denoise(image, couple="ZYX", spacing=np.array([3, 1, 1]) * s) for s in (1, 1e-7)]
    assert rms(results[0] - results[1]) < 0.02
