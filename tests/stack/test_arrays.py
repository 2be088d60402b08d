"""The arrays that users bring."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from measures import photons, rms
from scenes import blobs, noisy, ramp_and_disc

from napari_tvstokes import QualityWarning, Weights, choose_settings, denoise, estimate_noise

CLEAN = blobs()
IMAGE = photons(CLEAN)
SIGMA = rms(IMAGE - CLEAN)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=20)


@pytest.fixture(scope="module")
def expected():
    result = denoise(IMAGE)
    assert rms(result - CLEAN) < 0.35 * SIGMA
    return result


@pytest.mark.parametrize(
    ("gain", "offset", "dtype"),
    [
        (1, 0, "u1"),
        (16, 0, "u2"),
        (1e-6, 0, "f4"),
        (1, 30000, "f4"),
        (1, -50, "i2"),
        (1, 2**40, "i8"),
    ],
)
def test_one_scene_in_any_units(expected, gain, offset, dtype):
    result = denoise((IMAGE * float(gain) + offset).astype(dtype), dtype="f8")
    assert rms((result - offset) / gain - expected) < 0.01 * SIGMA
    assert (result.mean() - offset) / gain == pytest.approx(IMAGE.mean(), rel=0.005)


@seeded
@given(exponent=st.floats(-25, 25), offset=st.floats(-1000, 1000))
def test_gain_and_offset_do_not_matter(expected, exponent, offset):
    gain = 10**exponent
    result = denoise(((IMAGE + offset) * gain).astype(np.float32))
    assert rms(result.astype(float) / gain - offset - expected) < 0.02 * SIGMA


@seeded
@given(
    shape=st.lists(st.integers(1, 3), max_size=2).flatmap(
        lambda lead: st.tuples(*map(st.just, lead), st.integers(1, 40), st.integers(1, 40))
    ),
    dtype=st.sampled_from(["?", "u1", "i1", ">u2", "i4", "u8", "f2", ">f4", "f8"]),
    tile=st.sampled_from([None, 16]),
)
def test_any_shape_and_dtype(shape, dtype, tile):
    image = photons(np.full(shape, 1.0 if dtype == "?" else 20.0)).astype(dtype)
    result, field = denoise(image, tile=tile, return_field=True)
    assert (result.shape, result.dtype, field.shape) == (shape, np.float32, (2, *shape))
    assert np.isfinite(field).all()
    assert np.array_equal(result, denoise(image.astype(image.dtype.newbyteorder()), tile=tile))
    assert result.std() <= image.astype(float).std() + 1e-4


@settings(seeded, max_examples=6)
@given(order=st.permutations(range(4)), couple=st.sampled_from(["YX", "ZYX"]))
def test_axis_order_does_not_matter(order, couple):
    image = photons(blobs((2, 3, 24, 37)) * np.array([1, 9])[:, None, None, None])
    axes = "".join("czyx"[k] for k in order)
    result, field = denoise(image, axes="CZYX", couple=couple, return_field=True)
    moved = denoise(image.transpose(order), axes=axes, couple=couple, return_field=True)
    assert np.array_equal(moved[0], result.transpose(order))
    assert np.array_equal(moved[1], field.transpose(0, *(k + 1 for k in order)))


def read_only_memmap(folder):
    np.save(folder / "image.npy", IMAGE.astype("f4"))
    return np.load(folder / "image.npy", mmap_mode="r")


@pytest.mark.parametrize(
    "make",
    [
        lambda _: IMAGE.astype(">u2"),
        lambda _: IMAGE.astype("f2"),
        lambda _: np.asfortranarray(IMAGE),
        lambda _: np.repeat(IMAGE, 2, axis=1)[:, ::2],
        read_only_memmap,
        lambda _: xarray.DataArray(IMAGE, dims=("y", "x")),
        lambda _: xarray.DataArray(da.from_array(IMAGE, 40), dims=("y", "x")),
        lambda _: zarr.array(IMAGE, chunks=(30, 50)),
    ],
)
def test_containers(expected, make, tmp_path):
    image = make(tmp_path)
    assert np.array_equal(np.asarray(denoise(image)), expected)
    assert np.array_equal(np.asarray(image), IMAGE)


def test_masked_array_keeps_its_masked_pixels():
    image = np.ma.masked_array(IMAGE.copy(), np.indices(IMAGE.shape)[1] < 20)
    image.data[:, :20] = 60000
    result = denoise(image)
    assert np.array_equal(result.mask, image.mask)
    assert np.all(result.data[:, :20] == 60000)
    assert rms((result - CLEAN).compressed()) < 0.35 * SIGMA


def test_integers_are_rounded_and_clipped():
    step = np.where(np.indices((60, 80))[1] < 40, 0, 65535)
    image = noisy(step, 2000)
    result = denoise(image, dtype=np.uint16)
    assert np.array_equal(result, np.rint(denoise(image, dtype="f8")).clip(0, 65535))
    assert np.abs(result - step).max() < 8000
    assert np.abs(denoise(image.clip(0, 65535).astype("u2"), dtype="u2") - step).max() < 8000


def test_non_finite_pixels_stay_and_the_rest_is_denoised():
    image = IMAGE.astype(np.float32)
    image[:3], image[:64, :64], image[70, 70], image[80, 90] = np.nan, np.nan, np.inf, -np.inf
    result, field = denoise(image, tile=32, overlap=8, return_field=True)
    valid = np.isfinite(image)
    assert np.array_equal(result[~valid], image[~valid], equal_nan=True)
    assert np.isfinite(field).all()
    assert rms((result - CLEAN)[valid]) < 0.35 * SIGMA


@pytest.mark.parametrize("value", [0, 7, np.nan])
@pytest.mark.parametrize("options", [{}, {"couple": "TYX", "adaptive": True}, {"noise": None}])
def test_constant_images(value, options):
    image = np.full((3, 30, 40), value, np.float32)
    result, field = denoise(image, return_field=True, **options)
    assert np.array_equal(result, image, equal_nan=True)
    assert not field.any()


@pytest.mark.parametrize("value", [0, 4095])
def test_padding_saturation_and_blank_frames_are_as_if_absent(expected, value):
    padded = np.pad(IMAGE[None], ((1, 0), (2, 40), (30, 7)), constant_values=value)
    result, inside = denoise(padded), np.s_[1, 2:-40, 30:-7]
    assert rms(result[inside] - expected) < 0.1 * SIGMA
    assert np.abs((result[inside] - expected)[:, 0].mean()) < 0.1 * SIGMA
    result[inside] = value
    assert np.all(result == value)


@pytest.mark.parametrize(
    "clean",
    [
        100 * ramp_and_disc((90, 120)),
        200.0 * (np.hypot(*(np.indices((90, 120)) - 40)) < 25),
        CLEAN,
        np.rint(CLEAN).astype("u1"),
        np.kron(np.indices((18, 24)).sum(axis=0) % 2, np.ones((5, 5))),
    ],
)
def test_image_without_noise_comes_back(clean):
    assert rms(denoise(clean) - clean) < 0.01 * np.ptp(clean)


def test_noise_counts_as_none_only_below_single_precision():
    """The solver would take thousands of iterations on such an image, and change nothing."""
    assert estimate_noise(CLEAN).is_noiseless
    assert estimate_noise(noisy(CLEAN, 1e-6)).is_noiseless
    assert estimate_noise(noisy(CLEAN, 1e-3)).sigma(10) == pytest.approx(1e-3, rel=0.1)
    assert estimate_noise(noisy(CLEAN + 1e9, 1)).sigma(1e9 + 10) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, 64), {}),
        ((509, 521), {}),
        ((7, 33, 58), {}),
        ((40, 513), {"tile": 256}),
        ((3, 64, 64), {"couple": "ZYX", "overlap": 8, "tile": 32}),
    ],
)
def test_awkward_shapes(shape, options):
    clean = blobs(shape)
    image = noisy(clean, 4)
    assert rms(denoise(image, **options) - clean) < (0.8 if shape[0] == 1 else 0.5) * rms(
        image - clean
    )


def test_each_channel_has_its_own_noise_and_alpha_is_kept():
    sigmas = np.array([1, 30, 1000, 2])
    clean = CLEAN[..., None] * sigmas / 4
    image = (clean + noisy(np.zeros(clean.shape)) * sigmas).astype(np.float32)
    models = estimate_noise(image, axes="YXS")
    assert [m.sigma(image[..., k].mean()) for k, m in enumerate(models)] == pytest.approx(
        [1, 30, 1000, 0], rel=0.06
    )
    result = denoise(image, axes="YXS")
    assert np.all(rms(result - clean, axis=(0, 1))[:3] < 0.4 * sigmas[:3])
    assert np.array_equal(result[..., 3], image[..., 3])


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.zeros((4, 4), complex), {}, "complex"),
        (np.zeros((4, 4), object), {}, "real numbers"),
        (np.zeros((0, 4)), {}, "empty"),
        (np.zeros(9), {}, "2 dimensions"),
        (IMAGE, {"axes": "ZYX"}, "names 3 axes"),
        (IMAGE, {"axes": "XX"}, "twice"),
        (IMAGE, {"axes": "ZX"}, "Y and X"),
        (IMAGE, {"couple": "ZYX"}, "3 axes"),
        (IMAGE[None], {"axes": "TYX", "couple": "ZYX"}, "depth axis"),
        (IMAGE, {"strength": np.nan}, "strength"),
        (IMAGE, {"spacing": (0, 1)}, "spacing"),
        (IMAGE, {"tile": 0}, "tile"),
        (IMAGE, {"overlap": -1}, "overlap"),
        (IMAGE, {"noise": "poisson"}, "noise"),
        (IMAGE, {"noise": [1, 2]}, "1 channel"),
        (IMAGE, {"weights": (1, 1, 1)}, "Weights"),
        (IMAGE, {"dtype": "complex64"}, "dtype"),
        (IMAGE, {"method": "two-step", "weights": Weights(1, 1, 0)}, "eta1"),
    ],
)
def test_refusals(image, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        denoise(image, **options)


def test_tile_beyond_memory_is_refused_with_one_that_fits():
    huge = da.zeros((20000,) * 3, chunks=-1, dtype="u2")
    with pytest.raises(MemoryError, match=r"Use tile=\(32, 256, 256\)"):
        choose_settings(huge, couple="ZYX", tile=20000)


def test_colours_without_axes_get_a_warning():
    with pytest.warns(QualityWarning, match="YXS"):
        choose_settings(photons(np.full((40, 50, 3), 20.0)))


def test_two_threads_at_once(expected):
    with ThreadPoolExecutor(2) as pool:
        assert all(np.array_equal(result, expected) for result in pool.map(denoise, [IMAGE] * 4))


def test_stacks_in_turn_get_their_own_pixels_under_dasks_cache():
    from dask.cache import Cache

    stacks = [photons(blobs((3, 40, 50)), seed) for seed in (1, 2)]
    with Cache(1e8):
        cached = [denoise(stack) for stack in stacks]
    assert all(map(np.array_equal, cached, map(denoise, stacks)))


@pytest.mark.parametrize("kind", [da.from_array, zarr.array])
@pytest.mark.parametrize("couple", ["YX", "TYX"])
def test_a_lazy_result_can_be_pickled_and_cloned(kind, couple):
    from dask.graph_manipulation import bind, clone

    stack = photons(blobs((26, 32, 32)))
    lazy = denoise(kind(stack), couple=couple)
    for copy in (pickle.loads(pickle.dumps(lazy)), clone(lazy), bind(lazy, da.ones(3))):
        assert np.array_equal(copy[3].compute(), lazy[3].compute())
