import numpy as np
import pytest
import tifffile
from measures import photons
from scenes import DATA, needs_data, tissue
from specimens import firing

from napari_tvstokes import NoiseModel, Weights, choose_settings, denoise

WEIGHTS = Weights(1, 1, 0.1)


def shares(cells, **options):
    return cells.shares(denoise(cells.movie), denoise(cells.movie, couple="TYX", **options))


@pytest.mark.parametrize("decay", [0.01, 5])
def test_a_weak_event_keeps_its_height_its_frame_and_its_decay(decay):
    draws = [shares(firing(3.5, decay, count=40, seed=seed)) for seed in range(3)]
    kept, early, tail = np.mean(draws, axis=0)  # one draw of `early` scatters by 0.02
    assert 0.9 < kept < 1.1
    assert abs(early) < 0.05
    assert tail < 0.1


def test_cells_that_nearly_touch_keep_most_of_it():
    cells = firing(3.5, 0.01, count=20, apart=14, side=84)
    assert shares(cells)[0] > 0.8 > 0.5 > shares(cells, keep_light=0)[0]


def test_a_narrower_window_keeps_events_that_have_no_shape_at_rest():
    cells = firing(7, 0.01, count=20, rest=3)
    cells = cells._replace(movie=cells.movie + photons(np.stack([tissue((128, 128))] * 20), 1))
    assert shares(cells, keep_light=2)[0] > 0.75 > shares(cells)[0]


@needs_data
def test_a_small_bump_in_a_real_cell_stays():
    raw = tifffile.imread(DATA / "stacks" / "tyx_calcium_two_photon.tif")
    y, x = np.indices(raw.shape[1:])
    traces = (
        denoise(raw, couple=c)[:, np.hypot(y - 27, x - 46) < 4].mean(axis=1) for c in ("YX", "TYX")
    )
    alone, coupled = (trace[9:11].mean() - trace[[7, 11, 12]].mean() for trace in traces)
    assert coupled > 0.7 * alone


@pytest.mark.parametrize("brightness", [0.3, 5])
def test_a_bleached_spot_keeps_its_depth_and_its_frame(brightness):
    spot, time = np.hypot(*(np.indices((64, 64)) - 32)) < 6, np.arange(16)
    dip = 0.8 * np.exp(-np.abs(time - 7) / 6) * (time >= 7)
    movie = photons(10 * brightness * (1 - spot * dip[:, None, None]))
    coupled, alone = (
        m[:, spot].mean(axis=1) / (10 * brightness)
        for m in (denoise(movie, couple="TYX"), denoise(movie))
    )
    assert coupled[7] < max(0.25, alone[7] + 0.02)
    assert coupled[6] > min(0.95, alone[6] - 0.02)


@pytest.mark.parametrize("count", [20, 60])
@pytest.mark.parametrize(
    "given",
    [{}, {"noise": 3.0}, {"noise": None}, {"noise": NoiseModel(1, 0), "model": "microscope"}],
)
def test_given_weights_keep_events_as_automatic_ones_do(given, count):
    cells = firing(3.5, 0.01, count=count, side=96)
    assert shares(cells, weights=WEIGHTS, **given)[0] > min(shares(cells)[0], 1) - 0.06 > 0.8


def test_a_run_is_repeated():
    movie = photons(np.stack([tissue((48, 64))] * 5))
    chosen = choose_settings(movie, couple="TYX")
    assert np.array_equal(denoise(movie, **chosen.options()), denoise(movie, couple="TYX"))
