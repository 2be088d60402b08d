import dask.array as da
import numpy as np
import pytest
import tifffile
from measures import rms
from scenes import noisy, tissue, warnings_of
from scipy.ndimage import gaussian_filter

from napari_tvstokes import choose_settings, denoise, estimate_noise
from napari_tvstokes.cli import main
from napari_tvstokes.pipeline import stripe_stage

RNG = np.random.default_rng(3)
CLEAN = 100 + 40 * gaussian_filter(RNG.normal(size=(200, 240)), 4) / 0.07
NOISY = noisy(CLEAN, 10)
FADING = gaussian_filter(RNG.normal(size=CLEAN.shape), (60, 0.7))
ROWS, COLUMNS = RNG.normal(0, 7, (200, 1)), RNG.normal(0, 7, 240)
STRIPES = {
    "rows": ROWS,
    "columns": COLUMNS,
    "both": ROWS + COLUMNS,
    "fading-columns": 10 * FADING / FADING.std(),
    "slanted": 10 * np.sin(np.tensordot([0.43, 0.29], np.indices(CLEAN.shape), 1)),
}


@pytest.mark.filterwarnings("ignore::napari_tvstokes.QualityWarning")
@pytest.mark.parametrize("kind", STRIPES)
def test_stripes_go_and_the_light_stays(kind):
    striped = NOISY + STRIPES[kind]
    result = denoise(striped, stripes=kind)
    assert np.std(result - CLEAN) < 0.75 * np.std(denoise(striped) - CLEAN)
    assert result.mean() == pytest.approx(striped.mean(), abs=0.02)


@pytest.mark.parametrize("kind", STRIPES)
def test_an_image_without_stripes_loses_nothing(kind):
    assert rms(denoise(NOISY, stripes=kind) - CLEAN) < 1.02 * rms(denoise(NOISY) - CLEAN)


def test_a_wall_and_uneven_light_are_no_stripes():
    x = np.arange(240)
    scene = 100 + 0 * CLEAN + 0.5 * x + 40 * (x > 130)
    image = noisy(scene, 10)
    assert rms(denoise(image, stripes="both") - denoise(image)) < 2


def test_a_glow_that_fills_the_image_keeps_its_light():
    y, x = np.indices(CLEAN.shape)
    glow = 50 + 100 * np.exp(-(((y - 90) / 120) ** 2) - ((x - 110) / 50) ** 2)
    image = noisy(glow, 3) + ROWS
    assert np.abs((denoise(image, stripes="both") - image).mean(axis=0)).max() < 1.5
    # In a movie, bands that are as wide are told from it, as they are new in each frame.
    bands = 5 * np.sin(y / 7 + np.arange(12)[:, None, None] * 2.4)
    movie = noisy(glow + bands, 3)
    assert rms(denoise(movie, stripes="rows") - glow) < 0.5 * rms(bands)


def test_rows_are_columns_of_the_turned_image():
    striped = NOISY + STRIPES["fading-columns"]
    turned = denoise(striped.T, stripes="fading-rows").T
    assert rms(turned - denoise(striped, stripes="fading-columns")) < 0.5


def test_the_noise_is_measured_after_them():
    chosen = choose_settings(NOISY + 3 * COLUMNS, stripes="columns")
    assert chosen.stripes == "columns"
    assert chosen.noise.sigma(100) == pytest.approx(estimate_noise(NOISY).sigma(100), rel=0.05)
    assert chosen.noise.correlation == (0, 0)


@pytest.mark.parametrize("couple", ["YX", "TYX"])
def test_lazy_tiles_agree_with_the_whole_across_panels(monkeypatch, couple):
    monkeypatch.setattr(stripe_stage, "_LONGEST_SIDE", 160)
    bands = np.random.default_rng(0).normal(0, 7, (4, 200, 1))
    movie = np.moveaxis(noisy(np.array([CLEAN] * 4), 10) + COLUMNS + bands, 0, 1)
    options = {"axes": "YTX", "couple": couple, "stripes": "both"}
    whole = denoise(movie, **options)
    assert np.std(whole - CLEAN[:, None]) < 0.6 * np.std(COLUMNS + bands)
    lazy = denoise(da.from_array(movie, (50, 1, 70)), tile=96, **options)
    assert rms(lazy.compute() - whole) < 0.15


def test_one_frame_of_a_long_movie_reads_few_others():
    read = []

    def frame(block_id=None):
        read.append(block_id[0])
        return (noisy(CLEAN, 10, block_id[0]) + ROWS)[None]

    movie = da.map_blocks(frame, chunks=((1,) * 500, (200,), (240,)), meta=np.empty((0, 0, 0)))
    result = denoise(movie, stripes="rows")
    read.clear()
    assert np.std(result[250].compute() - CLEAN) < 0.7 * ROWS.std()
    assert len(read) <= 10


def test_gaps_and_saturation_stay_and_do_not_count():
    striped = np.minimum(NOISY + COLUMNS, 190)
    striped[:, :30], striped[60:140, 100:103], striped[150:, 200:] = 0, np.nan, 77
    result = denoise(striped, stripes="both")
    is_gap = np.isin(striped, (0, 77)) | np.isnan(striped)
    np.testing.assert_array_equal(result[is_gap], striped[is_gap])
    assert np.nanmax(result) <= 190
    assert rms((result - CLEAN)[~is_gap & (CLEAN < 160)]) < 4


@pytest.mark.parametrize("shape", [(3, 5), (1, 300), (17, 400)])
def test_small_and_blank_planes_pass(shape):
    stack = np.stack([noisy(np.full(shape, 50.0)), np.zeros(shape), np.full(shape, np.nan)])
    for kind in STRIPES:
        result = denoise(stack, stripes=kind, noise=1, axes="QYX", tile=max(shape))
        np.testing.assert_array_equal(result[1:], stack[1:])
        assert abs(result[0].mean() - stack[0].mean()) < 0.01


@pytest.mark.parametrize("kind", ["rows", "columns", "both"])
def test_they_are_noticed_and_not_taken_for_sim(kind):
    told = warnings_of(denoise, NOISY + 3 * STRIPES[kind])
    assert f"stripes='{kind}'" in told
    assert "SIM" not in told
    assert not warnings_of(denoise, NOISY + 3 * STRIPES[kind], stripes=kind)


def test_odd_against_even_columns_are_stripes_but_an_edge_is_none():
    assert "stripes='columns'" in warnings_of(denoise, NOISY + 8 * (np.arange(240) % 2))
    assert not warnings_of(denoise, noisy(tissue((200, 240)) + 90 * (np.arange(240) > 99), 10))


def test_the_command_and_the_report_name_the_flag(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", (NOISY + COLUMNS).astype("f4"))
    assert main(["denoise", "in.tif", "a.tif", "--report", "a.html"]) == 0
    assert "--stripes columns" in capsys.readouterr().err
    assert "stripes along its columns" in (tmp_path / "a.html").read_text("utf-8")
    assert main(["denoise", "in.tif", "b.tif", "--stripes", "columns", "--report", "b.html"]) == 0
    assert "stripes along" not in capsys.readouterr().err
    assert "remove stripes: columns" in (tmp_path / "b.html").read_text("utf-8").lower()
    assert rms(tifffile.imread("b.tif") - CLEAN) < 0.75 * rms(tifffile.imread("a.tif") - CLEAN)
