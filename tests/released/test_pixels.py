"""Calls with weights and noise, and stored choices, against what the release 133ae91 gave."""

import json
from pathlib import Path

import numpy as np
import pytest
from measures import rms

from napari_tvstokes import denoise
from napari_tvstokes.files.settings_file import from_json

CALLS = json.loads(Path(__file__).with_name("133ae91.json").read_text())


@pytest.mark.parametrize("name", CALLS)
def test_the_minimiser_is_the_same(name):
    with np.load(Path(__file__).with_name("133ae91.npz")) as stored:
        image, before = stored["image"], stored[name]
    result = denoise(image, **from_json(CALLS[name]).options())
    assert rms((result - before) / np.sqrt(result)) < 0.02
