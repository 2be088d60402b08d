"""Movies that are long enough to be rebuilt from their components."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from draw_scenes import scene
from measures import INNER, crosstalk, photons, rms, spot_grid
from scipy.linalg import eigh
from specimens import calcium, diffusing, moved

from napari_tvstokes import NoiseModel, Settings, choose_settings, denoise, denoise_file
from napari_tvstokes.base.split import Split
from napari_tvstokes.base.workers import CancelledError, Stop
from napari_tvstokes.movie import sector_grid as sectors
from napari_tvstokes.movie.events import events_in
from napari_tvstokes.movie.lanczos import largest_eigenpairs
from napari_tvstokes.movie.registration import find_shifts
from napari_tvstokes.stack import plan
from napari_tvstokes.stack.cache import CachedStack
from napari_tvstokes.stack.planning import fit_stack

TISSUE = 2 + 8 * scene("mixture", 0.02, 1.2, (64, 64)) ** 0.5
CLEAN = calcium(TISSUE, 120, cells=10)
MOVIE = photons(CLEAN)
SMALL = {"couple": "TYX", "time_window": 64, "noise": NoiseModel(1, 0)}


def error(result, clean):
    return rms((result - clean)[INNER])


@pytest.fixture
def small_sectors(monkeypatch):
    monkeypatch.setattr(sectors, "_LONGEST_SIDE", 64)


@pytest.fixture
def solved(monkeypatch):
    """List the shapes of the sectors that are solved."""
    shapes, solve = [], plan.solve_sector

    def counted(block, pipeline, **options):
        shapes.append(block.values.shape)
        return solve(block, pipeline, **options)

    monkeypatch.setattr(plan, "solve_sector", counted)
    return shapes


@pytest.mark.parametrize(
    ("clean", "least"),
    [
        (CLEAN, 7),
        (calcium(TISSUE, 120, cells=10, jitter=0.7), 5),
        (TISSUE * np.linspace(1, 2 / 3, 96)[:, None, None], 8.5),
        (moved(TISSUE, np.outer(np.arange(96), (0.144, 0.192))), 5),
        (diffusing(TISSUE, 56, spots=8), 1.5),
    ],
    ids=["calcium", "jitter", "fading", "drifting", "diffusing"],
)
def test_gain_over_each_frame_alone(clean, least):
    movie = photons(clean)
    alone, coupled = (error(denoise(movie, couple=c), clean) for c in ("YX", "TYX"))
    assert 20 * np.log10(alone / coupled) > least


def test_a_short_movie_is_only_averaged():
    assert np.array_equal(*(denoise(MOVIE[:24], couple="TYX", time_window=n) for n in (None, 0)))


def test_a_blend_of_components_and_average_is_no_worse_than_the_average():
    clean = np.stack([20 + TISSUE] * 36)
    blend, mean = (denoise(photons(clean), couple="TYX", time_window=n) for n in (None, 0))
    assert error(blend, clean) < 0.9 * error(mean, clean)


def test_an_event_in_one_frame_keeps_its_height_and_its_frame():
    flash = 6 * TISSUE**0.5 * spot_grid(TISSUE.shape)
    clean = np.stack([TISSUE] * 96)
    clean[40] += flash
    movies = denoise(photons(clean), couple="TYX"), photons(clean)
    found, raw = ((each - TISSUE)[39:42, 16::32, 16::32].sum(axis=(1, 2)) for each in movies)
    before, at, after = found / raw[1]
    assert 0.8 < at < 1.1
    assert max(abs(before), abs(after)) < 0.05


def test_a_faint_spot_in_one_frame_keeps_its_light():
    shapes = np.zeros((96, *TISSUE.shape))
    shapes[8::16] = [np.roll(spot_grid(TISSUE.shape, 2), 4 * k - 10, (0, 1)) for k in range(6)]
    still, spots = photons(np.stack([TISSUE] * 96)), photons(3 * TISSUE**0.5 * shapes, 1)
    options, near = choose_settings(still, couple="TYX").options(), shapes > 0.01
    kept = denoise(still + spots, **options) - denoise(still, **options)
    assert kept[near].sum() / spots[near].sum() == pytest.approx(1, abs=0.07)


def test_noise_passes_for_an_event_no_more_often_at_the_border():
    residuals = np.random.default_rng(0).normal(size=(1500, 24, 24)).astype("f4")
    assert sum(events_in(each, NoiseModel(0, 1)).any() for each in residuals) < 50


def test_a_bump_of_the_stage_costs_the_other_frames_little():
    clean = np.stack([TISSUE] * 96)
    bumped = clean.copy()
    bumped[30] = np.roll(TISSUE, 12, axis=1)
    results = (denoise(photons(each), couple="TYX") for each in (clean, bumped))
    usual, after = (error(result[40:], clean[40:]) for result in results)
    assert after < 1.1 * usual


@pytest.mark.parametrize(("size", "count"), [(6, 256), (30, 128)])
def test_touching_cells_keep_their_own_activity(size, count):
    assert abs(crosstalk(size, 10, count)) < 0.05


@pytest.mark.usefixtures("small_sectors")
def test_tiles_agree_with_the_whole_and_there_are_no_seams(solved):
    clean = np.broadcast_to(np.pad(TISSUE, ((0, 0), (0, 32)), "symmetric"), (120, 64, 96))
    movie = photons(clean)
    whole, field = denoise(movie, **SMALL, return_field=True)
    assert solved == [(64, 64, 64)] * 4
    tiled, tiled_field = denoise(movie, **SMALL, tile=(7, 64, 40), return_field=True)
    assert np.abs(tiled - whole).max() < 0.02
    assert np.abs(tiled_field - field).max() < 0.02
    assert np.allclose(field[0, :-1], np.diff(whole, axis=0), atol=1e-4)
    assert rms(field[2, ..., :-1] - np.diff(whole, axis=2)) < 0.01
    steps = rms(np.diff(whole, axis=0), axis=(1, 2)), rms(np.diff(whole - clean), axis=(0, 1))
    assert all(each.max() < 2.5 * np.median(each) for each in steps)


def test_lazy_results_and_chosen_settings_repeat_the_run(solved):
    options = choose_settings(MOVIE, **SMALL).options()
    assert options["time_window"] == 64
    expected = denoise(MOVIE, **SMALL)
    solved.clear()
    lazy = denoise(da.from_array(MOVIE, (5, 40, 64)), **options)
    for k in (3, 4, 30):
        assert np.array_equal(lazy[k].compute(), expected[k])
    assert len(solved) == 1  # the frames of a window share its work
    assert np.array_equal(lazy.compute(), expected)
    assert len(solved) == 2


def test_a_resumed_run_has_the_same_pixels(tmp_path):
    source, output = tmp_path / "in.tif", tmp_path / "out.zarr"
    tifffile.imwrite(source, MOVIE, imagej=True, metadata={"axes": "TYX"})

    def interrupt(done, _):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        denoise_file(source, output, progress=interrupt, dtype="f4", **SMALL)
    denoise_file(source, output, resume=True, dtype="f4", **SMALL)
    assert np.array_equal(zarr.open(output / "0")[:], denoise(MOVIE, **SMALL))


def test_few_sectors_are_kept_however_long_the_movie(solved):
    movie = np.tile(MOVIE[:, :32, :32], (4, 1, 1))
    stack, held = CachedStack(fit_stack(movie, Settings(**SMALL)), movie), []
    windows = range(stack.plan.sectors.grid[0])
    for time in range(0, len(movie), 16):
        stack.read((slice(time, time + 1), *stack.plan.whole[1:]))
        held.append(sum(stack.plan.has_sector((k, 0, 0)) for k in windows))
    assert (max(held), len(solved)) == (2, len(windows))
    stack.release()
    assert not any(stack.plan.has_sector((k, 0, 0)) for k in windows)


@pytest.mark.usefixtures("small_sectors")
def test_the_wait_for_a_frame_shows_progress_and_can_be_cancelled(solved):
    movie = np.tile(MOVIE[:64], (1, 3, 3))
    stack, stop, seen = CachedStack(fit_stack(movie, Settings(**SMALL)), movie), Stop(), []
    frame = (slice(5, 6), *stack.plan.whole[1:])
    assert stack.unsolved_pixels(frame) > movie.size

    def progress(*step):
        seen.append(step)
        stop.set()

    with pytest.raises(CancelledError):
        stack.gather(frame, stop, progress, workers=1)
    assert seen[0] == (1, 26)
    assert len(solved) < 6


@pytest.mark.parametrize("axes", ["TCYX", "YXCT"])
def test_channels_and_any_order_of_axes(axes):
    part = MOVIE[:64, :40, :48]
    order = ["TCYX".index(letter) for letter in axes]
    both = np.stack([part, part[::-1]], axis=1).transpose(order)
    result = denoise(both, axes=axes, **SMALL).transpose(np.argsort(order))
    assert rms(result[:, 0] - denoise(part, **SMALL)) < 1e-3


def test_volumes():
    clean = np.stack([CLEAN[:64, :40, :40]] * 3, axis=1) * np.reshape((0.8, 1, 1.2), (3, 1, 1))
    movie = photons(clean)
    coupled, field = denoise(movie, couple="TZYX", return_field=True)
    assert error(coupled, clean) < 0.65 * error(denoise(movie, couple="ZYX"), clean)
    assert rms(field[1, :, :-1] - np.diff(coupled, axis=1)) < 0.01


def test_gaps_stay_and_do_not_spread():
    movie = MOVIE[:64].astype(np.float32)
    movie[10], movie[20:30, :, :9], movie[:, 40:44, 40:44] = np.nan, np.nan, np.inf
    result = denoise(movie, **SMALL)
    has_data = np.isfinite(movie)
    assert np.array_equal(result[~has_data], movie[~has_data], equal_nan=True)
    assert rms((result - CLEAN[:64])[has_data]) < 1.3 * rms(
        denoise(MOVIE[:64], **SMALL) - CLEAN[:64]
    )


@pytest.mark.parametrize(("factor", "baseline"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_the_result_follows_the_units(factor, baseline):
    movie, noise = MOVIE[:64].astype(float), NoiseModel(factor, -baseline * factor)
    result = denoise(factor * movie + baseline, **SMALL | {"noise": noise}, dtype="f8")
    assert rms((result - baseline) / factor - denoise(movie, **SMALL)) < 0.01


@pytest.mark.parametrize("value", [7, 64.5, -1, 5000])
def test_a_window_that_cannot_work_is_refused(value):
    with pytest.raises(ValueError, match="time_window must be"):
        Settings(time_window=value)


@pytest.mark.parametrize("length", [30, 256, 257, 481, 5000])
def test_the_fades_of_an_axis_add_up_to_one(length):
    split, total = Split.of(length, 256, 32), np.zeros(length)
    for number in range(split.spans):
        total[split.span(number)] += split.fade(number)
        assert len(split.fade(number)) <= 256
        assert number in split.touching(slice(split.span(number).stop - 1, length))
    assert np.allclose(total, 1)


@pytest.mark.parametrize("contrast", [0, 2])
def test_shifts_are_found_but_not_made_up(contrast):
    rng = np.random.default_rng(0)
    steps = rng.integers(-3, 4, (40, 2))
    frames = contrast * moved(TISSUE, steps) + rng.normal(size=(40, 64, 64))
    found = find_shifts(frames.astype(np.float32), NoiseModel(0, 1), lambda: None)
    if contrast:
        assert np.array_equal(found, steps - steps[20])
    else:
        assert np.count_nonzero(np.diff(found, axis=0).any(axis=1)) <= 2


def test_lanczos_finds_what_lapack_does():
    rng = np.random.default_rng(0)
    signal = (rng.normal(size=(256, 8)) * np.geomspace(30, 0.15, 8)) @ rng.normal(size=(8, 256))
    data = (signal + rng.normal(size=(256, 256))).astype(np.float32)
    values, vectors = largest_eigenpairs(data @ data.T, 41)
    exact, true_vectors = (each[..., :-9:-1] for each in eigh(data.astype(float) @ data.T))
    assert np.allclose(values[:8], exact, rtol=2e-3)
    assert np.allclose(np.abs(np.sum(vectors[:, :8] * true_vectors, axis=0)), 1, atol=2e-3)
