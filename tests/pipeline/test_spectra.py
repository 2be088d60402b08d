import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from measures import ghost_of_a_dye, rms
from scenes import tissue, warnings_of
from scipy.ndimage import gaussian_filter

from napari_tvstokes import Settings, choose_settings, denoise, denoise_file
from napari_tvstokes.cli import main
from napari_tvstokes.pipeline.models import MicroscopeModel
from napari_tvstokes.stack.eager import eager_result
from napari_tvstokes.stack.planning import fit_stack


def decay(shape=(96, 112), bins=10, seed=0):
    """Return the truth and the photons of a lifetime scan."""
    rng = np.random.default_rng(seed)
    picture = gaussian_filter(rng.normal(size=shape), 2)
    lifetime = np.linspace(5, 9, shape[-1])
    times = np.arange(bins).reshape(-1, *[1] * len(shape))
    truth = 20 * np.exp(0.6 * picture / picture.std() - times / lifetime)
    return truth, rng.poisson(truth).astype("u2")


TRUTH, BINS = decay()


def test_a_scan_is_denoised_together_by_default_and_its_sum_gains():
    together, apart = (denoise(BINS, axes="CYX", find_spectra=each) for each in (None, False))
    assert rms(together - TRUTH) < 0.75 * rms(apart - TRUTH)
    assert rms((together - TRUTH).sum(axis=0)) < 0.9 * rms((apart - TRUTH).sum(axis=0))
    np.testing.assert_allclose(together.sum(axis=(1, 2)), BINS.sum(axis=(1, 2)), rtol=0.005)


def test_markers_few_channels_and_the_papers_model_stay_apart():
    markers = np.array([decay(seed=k)[1][0] + BINS[0] for k in range(1, 10)])
    assert choose_settings(markers, axes="CYX").couple == "YX"
    dim = np.random.default_rng(0).poisson(
        [(decay(seed=k)[0][0] + TRUTH[0]) / 60 for k in range(1, 10)]
    )
    assert choose_settings(dim, axes="CYX").couple == "YX"
    assert choose_settings(BINS[:7], axes="CYX").couple == "YX"
    assert choose_settings(BINS, axes="CYX", model="plain").couple == "YX"


@pytest.mark.parametrize("options", [{}, {"find_spectra": False}, {"couple": "CYX", "noise": None}])
def test_the_chosen_settings_repeat_the_run(options):
    chosen = choose_settings(BINS, axes="CYX", **options)
    assert chosen.couple == ("YX" if "find_spectra" in options else "CYX")
    again = denoise(BINS, **chosen.options())
    np.testing.assert_allclose(again, denoise(BINS, axes="CYX", **options), atol=1e-3)


@pytest.mark.parametrize(("couple", "copies", "most"), [("CYX", 1, 0.1), ("YX", 8, 0.03)])
def test_a_dye_does_not_appear_where_it_is_not(couple, copies, most):
    assert abs(ghost_of_a_dye(lambda a: denoise(a, axes="CYX", couple=couple), copies)) < most


def test_what_one_channel_alone_has_stays_in_it_and_only_there():
    y, x = np.indices(TRUTH.shape[1:])
    added = np.zeros_like(TRUTH)
    added[4] = 60 * np.exp(-((y - 40) ** 2 + (x - 50) ** 2) / 4.5)
    shown = (denoise(BINS + added, axes="CYX") - denoise(BINS, axes="CYX"))[:, 40, 50] / 60
    assert shown[4] > 0.8
    assert np.abs(np.delete(shown, 4)).max() < 0.1


def test_a_fibre_that_the_basis_has_not_seen_is_given_back():
    fit, added = fit_stack(BINS, Settings("CYX")), np.zeros_like(TRUTH)
    added[4, 40, 20:90] = 30
    with_it, without = (eager_result(fit.plan, each, False)[0][0] for each in (BINS + added, BINS))
    assert (with_it - without)[4, 40, 25:85].mean() > 0.75 * 30


def test_lazy_tiles_agree_and_solve_each_component_once(monkeypatch):
    image = np.moveaxis(BINS, 0, -1)
    whole, field = denoise(image, axes="YXC", return_field=True)
    assert field.shape == (2, *image.shape)
    assert np.corrcoef(field[1, :, :-1].ravel(), np.diff(whole, axis=1).ravel())[0, 1] > 0.8
    lazy, solves, solve = (
        denoise(da.from_array(image, 40), axes="YXC", tile=56),
        [],
        MicroscopeModel.solve,
    )
    monkeypatch.setattr(MicroscopeModel, "solve", lambda *a: solves.append(1) or solve(*a))
    assert rms(lazy.compute() - whole) < 0.05
    assert len(solves) <= 3 * 4


def test_it_combines_with_z():
    truth, volume = decay((6, 48, 56), bins=3)
    together, apart = (denoise(volume, couple=c, axes="CZYX") for c in ("CZYX", "ZYX"))
    assert rms(together - truth) < 0.9 * rms(apart - truth)


def test_gaps_a_blank_channel_and_opacity_stay():
    image = np.moveaxis(BINS[:4], 0, -1).astype("f4")
    image[..., 0], image[20:30, 30:50, 1] = 0, np.nan
    result = denoise(image, axes="YXS", couple="CYX")
    np.testing.assert_array_equal(result[..., ::3], image[..., ::3])
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    assert rms(result[..., 2] - TRUTH[2]) < 0.5 * rms(BINS[2] - TRUTH[2])


def test_grey_that_was_saved_as_colours_is_denoised_as_grey():
    grey = np.random.default_rng(0).poisson(truth := tissue((128, 128)))
    result = denoise(np.dstack([grey] * 3), axes="YXS", couple="CYX")
    assert rms(result[..., 1] - truth) < 1.15 * rms(denoise(grey) - truth)


def test_the_mode_needs_channels_and_no_time():
    with pytest.raises(ValueError, match="needs a channel axis"):
        denoise(BINS, axes="ZYX", couple="CYX")
    with pytest.raises(ValueError, match="one of"):
        Settings(couple="CTYX")
    assert not warnings_of(denoise, BINS[:1], couple="CYX")


def test_the_basis_is_stored_and_the_same_for_files_alike(tmp_path, monkeypatch):
    def run(line):
        return main([*line.split(), "--dtype", "float32"])

    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        tifffile.imwrite(f"{name}.tif", decay(seed=seed)[1], metadata={"axes": "CYX"})
    assert run("denoise a.tif b.tif out --alike --save-settings s.json") == 0
    stored = json.loads((tmp_path / "s.json").read_text())["fitted"]["channels"]
    assert all(each["loadings"]["into"] for each in stored)
    assert (
        main(["denoise", "b.tif", "again.tif", "--settings", "s.json", "--dtype", "float32"]) == 0
    )
    (together,) = (tmp_path / "out").glob("b*.tif")
    np.testing.assert_allclose(tifffile.imread("again.tif"), tifffile.imread(together), atol=1e-3)
    alone = denoise_file("b.tif", "alone.tif")["series"][0]["fitted"]["channels"]
    assert alone[0]["loadings"] != stored[0]["loadings"]


@pytest.mark.parametrize("photons", [1e-5, 1e-4, 1e-3])
def test_the_nearly_empty_end_of_a_scan_passes(photons):
    ends = np.random.default_rng(1).poisson(photons, (4, 256, 256))
    assert np.isfinite(denoise(ends, axes="CYX")).all()
