"""One error, in the words of Python, the command line and the panel."""

import pickle

import pytest
import tifffile
from measures import photons
from scenes import blobs

from napari_tvstokes import denoise_file
from napari_tvstokes.base.messages import Change, Message, prefixed
from napari_tvstokes.cli import main
from napari_tvstokes.plugin.panel.words import in_panel_words


@pytest.mark.parametrize(
    ("options", "python", "command", "panel"),
    [
        ({}, "or use overwrite=True.", "or use --overwrite.", "as it is. Choose another name."),
        (
            {"keep_light": 99},
            "keep_light must",
            "--keep-light must",
            "Size of events to keep must",
        ),
    ],
)
def test_each_front_end_has_its_own_words(tmp_path, capsys, options, python, command, panel):
    paths = [tmp_path / "in.tif", tmp_path / "out.tif"]
    for path in paths:
        tifffile.imwrite(path, photons(blobs()))
    with pytest.raises((ValueError, FileExistsError), match=python) as caught:
        denoise_file(*paths, **options)
    assert panel in in_panel_words(caught.value)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    assert main(["denoise", *map(str, paths), *flags]) == 1
    assert command in capsys.readouterr().err


def test_a_message_keeps_its_parts_on_the_way_from_a_worker():
    message = prefixed("a.tif: ", Message("is too large.", Change({"tile": 64}), option="tile"))
    error = pickle.loads(pickle.dumps(MemoryError(message)))
    assert str(error) == "a.tif: tile is too large. Use tile=64."
    assert in_panel_words(error) == "a.tif: tile is too large. Set Tile to 64."
