import dask.array as da
import numpy as np
import pytest
from measures import frame_gains, photons, psnr, rare_event, rms, spot_grid
from scenes import flowing, fmd, needs_data, tissue

from napari_tvstokes import Weights, choose_settings, denoise
from napari_tvstokes.stack import tiles

SCENE = tissue((96, 128))
Y, X = np.indices(SCENE.shape)


@pytest.mark.parametrize("brightness", [1, 10])
@pytest.mark.parametrize(("when", "decay"), [(0, 0.01), (9, 0.01), (19, 0.01), (8, 5)])
def test_a_rare_event_is_kept_in_its_own_frames(brightness, when, decay):
    trace, rise = rare_event(when, decay, brightness, count=20)
    assert np.abs(trace - rise).max() < 0.1


@pytest.mark.parametrize("speed", [None, 4])
def test_flashes_and_fast_spots_are_kept_and_leave_no_ghost(speed):
    scene, spot = flowing(SCENE, 7, 2), 6 * SCENE.mean() ** 0.5 * spot_grid(SCENE.shape)
    spots = np.stack(
        [np.roll(spot, speed * k, 1) if speed else spot * (not k) for k in range(-3, 4)]
    )
    image, at = photons(scene + spots), np.s_[16::32, 16::32]
    alone, coupled = denoise(image) - scene, denoise(image, couple="TYX") - scene
    assert coupled[3][at].sum() > 0.9 * alone[3][at].sum()
    assert (coupled - spots)[4][at].sum() < (alone - spots)[4][at].sum() + 0.05 * spot[at].sum()


def drifting(speed, count=7):
    wide = tissue((96, 128 + speed * count))
    return np.stack([wide[:, speed * t : speed * t + 128] for t in range(count)])


@pytest.mark.parametrize("clean", [drifting(0), drifting(5), flowing(SCENE, 7, 2)])
def test_gain_follows_the_motion(clean):
    assert frame_gains(clean).mean() > 2.5


def test_following_can_be_turned_off_and_then_does_no_harm():
    assert frame_gains(drifting(0), motion=False).mean() > 2.5
    assert -0.5 < frame_gains(drifting(5), motion=False).mean() < 1


def test_volumes_gain_too():
    assert frame_gains(flowing(0.4 * tissue((8, 48, 64)), 5, 1), couple="TZYX").mean() > 1.5


def dividing(count=9):
    apart = np.maximum(np.arange(count) - 3, 0)[:, None, None] * 5
    return 4 + 25 / (1 + np.exp(np.hypot(Y - 48, np.abs(X - 64) - apart) - 12))


def moving_cell(speed):
    t = np.arange(9)[:, None, None]
    return 5 + 30 / (1 + np.exp(np.hypot(Y - 40, X - 20 - speed * t) - 12))


@pytest.mark.parametrize(
    "clean",
    [
        SCENE * 0.8 ** np.arange(8)[:, None, None],
        SCENE * np.array([1, 1.2, 0.85, 1, 2, 1, 0.9])[:, None, None],
        np.stack([SCENE] * 4 + [tissue(SCENE.shape, 1)] * 3),
        dividing(),
        moving_cell(4),
        moving_cell(10),
        drifting(30, 5),
        drifting(0, 2),
        drifting(0, 1),
    ],
    ids="bleaching flicker jump division slow fast too-fast two one".split(),  # noqa: SIM905
)
def test_no_frame_is_worse_and_each_keeps_its_brightness(clean):
    image = photons(clean)
    assert frame_gains(clean, image).min() > -0.4
    means = denoise(image, couple="TYX").mean(axis=(1, 2))
    assert means == pytest.approx(image.mean(axis=(1, 2)), rel=0.005)


def test_repeated_frames_are_not_taken_for_less_noise():
    assert np.abs(frame_gains(drifting(0, 5), np.stack([photons(SCENE)] * 5))).max() < 0.2


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_blank_frame_stays_and_harms_no_other(value):
    image = photons(drifting(2)).astype("f4")
    image[3], image[5, :30, :40] = value, np.nan
    result, field = denoise(image, couple="TYX", return_field=True)
    assert np.array_equal(result[3], image[3], equal_nan=True)
    assert np.array_equal(np.isnan(result), np.isnan(image))
    assert np.isfinite(field).all()
    assert rms((result - drifting(2))[4]) < 0.85 * rms((denoise(image) - drifting(2))[4])


def test_chunks_in_time_change_nothing_and_the_field_holds_the_change():
    image = photons(flowing(SCENE[:48, :64], 10, 1))
    whole, field = denoise(image, couple="TYX", return_field=True)
    lazy = denoise(
        da.from_array(image, (3, 20, 64)), couple="TYX", tile=(2, 48, 64), return_field=True
    )
    assert np.abs(lazy[0].compute() - whole).max() < 0.05
    assert np.abs(lazy[1].compute() - field).max() < 0.05
    assert field[0, :-1] == pytest.approx(np.diff(whole, axis=0), abs=1e-5)
    assert rms(field[2, ..., :-1] - np.diff(whole)) < 0.2 * rms(np.diff(whole))


def test_tiles_leave_no_seam_in_a_flow():
    clean = flowing(tissue((96, 560)), 5, 2)
    image = photons(clean)
    tiled, whole = denoise(image, couple="TYX", tile=(5, 96, 130)), denoise(image, couple="TYX")
    difference = (tiled - whole) / np.sqrt(clean)
    assert rms(difference, axis=1).max() < 0.06
    assert np.abs(difference).max() < 0.5


@pytest.mark.parametrize(("window", "most"), [(0, 96), (64, 96 + 2 * 64)])
def test_one_frame_of_5000_reads_a_bounded_number(window, most):
    reads = []

    def frame(block_id):
        reads.append(block_id[0])
        return photons(SCENE[None, :40, :50], block_id[0])

    stack = da.map_blocks(frame, chunks=((1,) * 5000, 40, 50), meta=np.empty((0, 0, 0), "u2"))
    result = denoise(stack, couple="TYX", time_window=window)[4321].compute()
    assert len(reads) <= most
    assert rms(result - SCENE[:40, :50]) < 1


def test_the_step_of_differences_follows_the_change():
    options = {"couple": "TYX", "across_time": "differences"}
    still, fast = (choose_settings(photons(moving_cell(v)), **options) for v in (0, 10))
    assert (still.motion, still.model) == (None, "plain")
    assert 4 * still.spacing[0] < fast.spacing[0]
    assert frame_gains(drifting(5), weights=Weights(0.5, 1.2, 0.1)).mean() > 1


def test_tiles_of_moving_volumes_leave_no_seam():
    clean = flowing(tissue((6, 40, 200)), 3, 1)
    options = {"couple": "TZYX", "spacing": (1, 2, 1, 1)}
    tiled, whole = (denoise(photons(clean), tile=tile, **options) for tile in (50, None))
    assert rms((tiled - whole) / np.sqrt(clean), axis=(1, 2)).max() < 0.04


@needs_data
def test_gain_on_a_real_still_scene():
    frames = np.stack([fmd(f"Confocal_FISH_{k}") for k in (1, 2, 3, 4)])[:, 128:384, 128:384]
    clean = fmd("Confocal_FISH_1", "clean")[128:384, 128:384]
    assert psnr(denoise(frames, couple="TYX"), clean) > psnr(denoise(frames), clean) + 2


def test_a_default_tile_of_volumes_leaves_room_for_its_overlap(monkeypatch):
    plane = da.from_array(photons(tissue((1, 1, 1024, 1024))))
    stack = da.broadcast_to(plane, (50, 64, 1024, 1024))
    options = {"couple": "TZYX", "weights": Weights(1, 1, 0.1), "noise": 3.0}
    sides = []
    for gigabytes in (64, 4):
        monkeypatch.setattr(tiles, "usable_memory", lambda size=gigabytes: size * 10**9)
        sides.append(choose_settings(stack, **options).tile[-1])
    assert sides[0] == 256 > sides[1]
