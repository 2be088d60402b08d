import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
import zarr
from measures import photons
from round_trip import link_or_skip, load_settings
from scenes import blobs

from napari_tvstokes import NoiseModel, Settings, Weights, __version__, denoise, denoise_file
from napari_tvstokes.cli import main

STACK = photons(blobs((5, 40, 50)))
FAST = "--weights 1,1,0.1 --noise 5"  # nothing to fit
COMMAND = [sys.executable, "-m", "napari_tvstokes.cli"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", STACK, imagej=True, metadata={"axes": "ZYX"})
    return tmp_path


def run(line):
    try:
        return main(line.split())
    except SystemExit as exit:
        return exit.code


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_options_reach_the_pipeline(capsys):
    options = "--couple zyx --spacing 2,1,1 --weights 1,2,0.1 --noise camera:1,0,0.5 --tile 32"
    assert run(f"denoise in.tif out.tif {options} --overlap 4 --strength 2 --dtype float32") == 0
    expected = denoise(
        STACK,
        couple="ZYX",
        spacing=(2, 1, 1),
        weights=Weights(2, 4, 0.1),
        noise=NoiseModel(1, 0.25),
        tile=32,
        overlap=4,
    )
    assert np.array_equal(tifffile.imread("out.tif"), expected)
    assert "| 4/4 [" in capsys.readouterr().err


def test_version_and_inspect(capsys):
    assert run("--version") == run("inspect in.tif") == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in (__version__, "axes ZYX", "Photon noise", "alpha"))


def test_one_bad_file_does_not_stop_the_rest(folder, capsys):
    (folder / "bad.tif").write_text("not an image")
    assert run("denoise bad.tif missing.tif in.tif results --format zarr --quiet") == 1
    assert len(capsys.readouterr().err.splitlines()) == 2
    assert os.listdir("results") == ["in.zarr"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saved_settings_repeat_the_run(folder, encoding):
    assert (
        run("denoise in.tif a.tif --strength 1.7 --couple ZYX --dtype f4 --save-settings s.json")
        == 0
    )
    text = (folder / "s.json").read_text()
    assert json.loads(text)["chosen"][0]["settings"]["weights"]["alpha"] > 0
    (folder / "s.json").write_text(text, encoding=encoding, newline="\r\n")
    assert run("denoise in.tif b.tif --settings s.json") == 0
    assert np.array_equal(tifffile.imread("a.tif"), tifffile.imread("b.tif"))


def test_settings_format_1_keeps_its_meaning(folder):
    (folder / "s.json").write_text(
        """{"format": 1, "axes": "CYX", "couple": "YX", "strength": 2, "method": "rof",
        "weights": {"alpha": 1, "beta": 2, "eta1": 0.1, "eta2": 1},
        "noise": [3, {"gain": 2, "offset": -5, "correlation": [0.1, 0.2], "coarse": 1.5,
                      "low": 0, "high": null, "skip_flat": true}],
        "spacing": [1, 2], "tile": [64, 32], "overlap": 8.0, "dtype": "uint16", "adaptive": true}"""
    )
    noise = (NoiseModel(0, 9), NoiseModel(2, -5, (0.1, 0.2), 1.5, 0, None, True))
    assert load_settings(folder / "s.json") == Settings(
        "CYX", "YX", 2, Weights(1, 2, 0.1), noise, (1, 2), "rof", (64, 32), 8, "u2", True
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": 1, "strenght": 2}', "'strenght'. Did you mean 'strength'"),
        ('{"format": 1, "weights": {"alfa": 1, "beta": 1, "eta1": 1}}', "'alfa'"),
        ('{"format": 1, "tile": 8, "tile": 9}', "twice"),
        ('{"format": 99}', "format 99"),
        ('{"format": "2"}', 'Type "format": 2.'),
        ('{"format": 2.0}', 'Type "format": 2.'),
        ('{"format": true}', 'Type "format": 3.'),
        ('{"format": 2, "dtype": "bool"}', "a type such as uint16 or float32, not 'bool'"),
        ('{"format": 2, "dtype": "16-bit"}', "a type such as uint16 or float32, not '16-bit'"),
        ('{"format": 2, "dtype": "32 bit"}', "a type such as uint16 or float32"),
        ('{"format": 2, "weights": {"alpha": 1, "beta": 1}}', "'eta1' is missing"),
        ('{"format": 2, "weights": {"alpha": 1, "beta": -1, "eta1": 1}}', "beta must be finite"),
        ('{"format": 2, "noise": {"gain": "high", "offset": 1}}', "'gain' is wrong"),
        ('{"format": 2, "chosen": [{"image": "a"}]}', "'chosen.0.asked' is missing"),
        ('{"format": 2, "channels": "DNA"}', "'channels' is wrong"),
        ("[]", "one JSON object"),
        ('{"strength": 1}', '"format" is missing'),
        ('{"format": 1,}', "line 1"),
    ],
)
def test_bad_settings_are_named(folder, capsys, text, cause):
    (folder / "s.json").write_text(text)
    assert run("denoise in.tif out.tif --settings s.json") == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in.tif in.tif --overwrite", "would overwrite"),
        ("in.tif link.tif --overwrite", "would overwrite"),
        ("in.tif . --overwrite", "would overwrite"),
        ("in.zarr in.zarr/inner.zarr", "would overwrite"),
        ("in.tif new.tif --field in.tif --overwrite", "would overwrite"),
        ("in.tif new.tif --save-settings in.tif --overwrite", "would overwrite"),
        ("in.tif old.tif", "--overwrite"),
        ("in.tif photos.zarr --overwrite", "never replaced"),
        ("in.tif old.tif --overwrite --axes YX", "names 2 axes"),
        ("in.tif old.tif other.tif", "must be a folder"),
        ("in.tif new.jpg", "must end in"),
        ("in.tif new.png", "PNG holds one"),
        ("in.tif new.tif --resume", "OME-Zarr"),
        ("in.tif new.tif --weights 1,-1,1", "beta"),
        ("in.tif new.tif --tile big", "whole pixels"),
        ("in.tif new.tif --series 2", "no series 2: it holds 1"),
        ("in.tif new.tif --series 0", "counted from 1"),
        ("day9/*.tif results", "No file matches"),
    ],
)
def test_refusals_are_one_line_and_harm_nothing(folder, capsys, arguments, cause):
    (folder / "old.tif").write_text("earlier result")
    if "link.tif" in arguments:
        link_or_skip(folder / "link.tif", "in.tif")
    (folder / "photos.zarr").mkdir()
    (folder / "photos.zarr" / "holiday.txt").write_text("keep")
    zarr.create_array("in.zarr", data=STACK)
    before = contents(folder)
    assert run(f"denoise {arguments}") != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert contents(folder) == before


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"ome": True}, {}, {"compression": "zlib", "metadata": None}]
)
@pytest.mark.parametrize("share", [0.001, 0.3, 0.7, 0.95])
def test_truncated_file_is_refused(folder, capsys, options, share):
    tifffile.imwrite("cut.tif", STACK, **options)
    os.truncate("cut.tif", int(share * os.path.getsize("cut.tif")))
    assert run("denoise cut.tif out.tif") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "truncated" in line
    assert not list(folder.glob("out*"))


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
@pytest.mark.parametrize("name", ["old.tif", "old.zarr"])
def test_full_disk_leaves_the_earlier_output(folder, name):
    denoise_file("in.tif", name, strength=0.5)
    before = contents(folder)
    limited = ["sh", "-c", 'ulimit -f 4; exec "$@"', "-", *COMMAND]
    arguments = ["denoise", "in.tif", name, "--overwrite", "--quiet", "--dtype", "float32"]
    arguments += FAST.split()
    result = subprocess.run([*limited, *arguments], capture_output=True, text=True)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "too large" in result.stderr
    assert before.items() <= contents(folder).items()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("interruption", "flags"), [("SIGKILL", ""), ("SIGINT", FAST)])
def test_interrupted_run_resumes_to_the_same_pixels(folder, capsys, interruption, flags):
    options = {"tile": 128} | ({"weights": Weights(1, 1, 0.1), "noise": 5} if flags else {})
    stack = photons(blobs((32 if flags else 16, 140, 260)))  # it must outlast the signal
    tifffile.imwrite("long.tif", stack)
    line = f"denoise long.tif out.zarr --tile 128 --quiet {flags}"
    journal = folder / "out.zarr.partial" / "tvstokes-journal.txt"
    # In a background job, the command would inherit that Ctrl-C is ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([*COMMAND, *line.split()], stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGINT, before)
        while process.poll() is None and not (
            journal.exists() and journal.read_text().count("\n") > 20
        ):
            time.sleep(0.005)
        process.send_signal(getattr(signal, interruption))
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert not (folder / "out.zarr").exists()
    with journal.open("a") as file:
        file.write("0 3")  # a line cut short

    assert run("inspect out.zarr.partial") == run(line) == run(f"{line} --resume --strength 2") == 1
    status = os.stat("long.tif")
    os.utime("long.tif", ns=(0, 0))
    assert run(f"{line} --resume") == 1
    errors = capsys.readouterr().err
    assert all(text in errors for text in ("--resume", "changed (strength)", "input has changed"))
    os.utime("long.tif", ns=(status.st_atime_ns, status.st_mtime_ns))

    steps = []
    denoise_file(
        "long.tif", "out.zarr", resume=True, progress=lambda done, _: steps.append(done), **options
    )
    assert steps[0] >= 20
    assert np.array_equal(zarr.open("out.zarr")["0"][:], denoise(stack, dtype="u2", **options))
    assert sorted(os.listdir("out.zarr")) == [".zattrs", ".zgroup", "0", "1"]
    assert run(f"{line} --resume") == 0


def test_unexpanded_pattern_and_a_log_that_cannot_spell_a_name(folder, monkeypatch):
    (folder / "day1").mkdir()
    for name in ("Δ1.tif", "Δ2.tif", "z [1].tif"):
        tifffile.imwrite(folder / "day1" / name, STACK[0])
    with open("log.txt", "w", encoding="cp1252") as log:
        monkeypatch.setattr(sys, "stdout", log)
        monkeypatch.setattr(sys, "stderr", log)
        assert run(f"denoise day1/*.tif results {FAST}") == 0
    assert sorted(os.listdir("results")) == sorted(os.listdir("day1"))
    assert (folder / "log.txt").read_text("cp1252").count("Wrote") == 3


def test_folder_is_a_batch_or_with_sequence_a_stack(folder, capsys):
    (folder / "movie").mkdir()
    for t in (8, 9, 10):
        tifffile.imwrite(f"movie/t{t}.tif", STACK[t - 8])
    (folder / "movie" / "notes.txt").write_text("no image")
    assert run(f"denoise movie each {FAST} --compress") == 0
    assert run(f"denoise movie all.tif {FAST} --sequence") == 0
    each = [tifffile.imread(f"each/t{t}.tif") for t in (8, 9, 10)]
    assert np.array_equal(tifffile.imread("all.tif"), each)
    assert run(f"inspect movie {FAST} --sequence") == 0
    assert "axes TYX, shape (3, 40, 50)" in capsys.readouterr().out
    assert run(f"denoise movie movie {FAST} --overwrite") == 1


def test_series_picks_images(capsys):
    with tifffile.TiffWriter("many.tif", ome=True) as file:
        for k, plane in enumerate(STACK):
            file.write(plane, metadata={"Name": f"cell {k + 1}"})
    assert run(f"denoise many.tif out.tif --series 5,2-3 {FAST} --strength 0") == 0
    with tifffile.TiffFile("out.tif") as file:
        assert np.array_equal([series.asarray() for series in file.series], STACK[[4, 1, 2]])
    assert run(f"inspect many.tif --series 2 {FAST}") == 0
    assert "series 2 of 5: cell 2" in capsys.readouterr().out


def test_names_in_a_mixed_folder(folder, capsys):
    (folder / "day" / "more").mkdir(parents=True)
    for name in ("a.lsm", "more/b.tif"):
        tifffile.imwrite(f"day/{name}", STACK[0])
    (folder / "day" / "a.jpg").write_text("a preview")
    assert run(f"denoise day results {FAST} --quiet") == 1
    assert run(f"denoise day stores {FAST} --quiet --format zarr") == 1
    assert (os.listdir("results"), os.listdir("stores")) == (["a.lsm.tif"], ["a.zarr"])
    assert "subfolders are not searched" in capsys.readouterr().err
