"""A new stage is one class and one option. All that runs a pipeline then runs it."""

import pickle
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import pytest
from measures import photons, rms
from scenes import blobs, warnings_of
from scipy.ndimage import uniform_filter

from napari_tvstokes import Settings, choose_settings, denoise
from napari_tvstokes.base.windows import whole_window
from napari_tvstokes.fit import build
from napari_tvstokes.pipeline.pipeline import Stage
from napari_tvstokes.stack.planning import fit_stack

IMAGE = photons(blobs((160, 200)))


@dataclass(frozen=True)
class KeepBackground(Stage):
    """Takes out a local mean, and adds a share of it back."""

    width: int
    share: float = 1.0

    @property
    def halo(self):
        return self.width // 2, self.width // 2

    def forward(self, block):
        background = uniform_filter(block.values, self.width, axes=(-2, -1))

        def undo(result):
            return result._replace(image=result.image + self.share * background)

        return replace(block, values=block.values - background), undo


@pytest.fixture
def with_stage(monkeypatch):
    real = build._stages

    def add(stage):  # an option that is off by default stands in for its own
        monkeypatch.setattr(build, "_stages", lambda c, s: real(c, s) + [stage] * s.adaptive)

    return add


def test_the_overlap_follows_its_halo_and_tiles_agree(with_stage):
    without, before = denoise(IMAGE), choose_settings(IMAGE, adaptive=True).overlap
    with_stage(KeepBackground(41))
    assert np.array_equal(denoise(IMAGE), without)
    assert choose_settings(IMAGE, adaptive=True).overlap == tuple(np.add(before, 20))
    whole = denoise(IMAGE, adaptive=True)
    assert rms(denoise(IMAGE, adaptive=True, tile=64) - whole) < 0.1 < rms(whole - without)


def test_the_trial_runs_it_too(with_stage):
    with_stage(KeepBackground(9, share=0))
    assert "would have harmed" in warnings_of(choose_settings, IMAGE, adaptive=True)


@dataclass(frozen=True)
class LevelColumns(Stage):
    """Takes each column's mean out of a plane, and a share of the other channel."""

    def widened(self, layout, window):
        return [whole_window(layout.shape)]

    def read(self, pixels_in, layout, window):
        both = pixels_in(whole_window(layout.shape)).astype("f4")
        return (both - both.mean(axis=1, keepdims=True) - 0.05 * both[::-1] + 50)[window]


def test_a_stage_can_see_whole_planes_of_all_channels(with_stage):
    both = np.stack([IMAGE, 2 * IMAGE[::-1]])
    options = {"axes": "CYX", "noise": 5, "blur": 1, "adaptive": True, "dtype": "f4"}
    expected = denoise(both - both.mean(axis=1, keepdims=True) - 0.05 * both[::-1] + 50, **options)
    with_stage(LevelColumns())
    lazy = denoise(da.from_array(both, (1, 40, 50)), tile=64, **options)
    assert rms(lazy.compute() - expected) < 0.1


def test_a_plan_holds_no_pixels():
    assert len(pickle.dumps(fit_stack(IMAGE, Settings()).plan)) < 3000
