"""The page of ``--report``."""

import base64
import re
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from lxml import html
from measures import photons
from round_trip import PLAIN, image
from scenes import blobs
from vendor_files import write_lif

from napari_tvstokes import denoise_file
from napari_tvstokes.cli import main


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sections():
    return html.parse("report.html").findall(".//section")


def pictures(section):
    sources = (img.get("src").partition("base64,")[2] for img in section.iter("img"))
    return [imagecodecs.png_decode(base64.b64decode(text)).astype(float) for text in sources]


def test_batch_has_a_row_for_each_channel_and_the_warned_come_first():
    Path("in").mkdir()
    info = {"axes": "CYX", "Channel": {"Name": ["<script>alert(1)</script>", "b"]}}
    info |= {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    tifffile.imwrite("in/a&amp;.ome.tif", photons(blobs((2, 96, 128))), metadata=info)
    tifffile.imwrite("in/b.tif", photons(blobs((96, 128))), resolution=(5, 5))
    Path("in/c.tif").write_bytes(b"II*\0")
    assert main(["denoise", "in", "out", "--report", "report.html"]) == 1
    failed, warned, first, second = sections()
    assert "Not denoised" in failed.text_content()
    assert "No microscope has" in warned.text_content()
    assert first.find("h2").text == "a&amp;.ome.tif: <script>alert(1)</script>"
    for words in ("of the light", "Photon noise", "CYX", "X 0.2 micrometer"):
        assert words in second.text_content()
    assert "variance" in second.find(".//svg").text_content()
    assert not re.search("<script|<link|https?:", Path("report.html").read_text("utf-8"))


@pytest.mark.parametrize("output", ["out.tif", "out.zarr"])
def test_pictures_are_the_files_own_pixels_in_one_contrast(output):
    data = np.moveaxis(image(3, 40, 50, dtype="u1"), 0, -1) * np.uint8([1, 2, 1])
    tifffile.imwrite("in.tif", data)
    denoise_file("in.tif", output, report="report.html", **PLAIN)
    denoise_file("in.tif", "same.tif", **PLAIN)
    for k, section in enumerate(sections()):
        assert section.find("h2").text == "in.tif: " + ("red", "green", "blue")[k]
        low, high = map(
            float, re.search(r"is (\S+) and white (\S+)\. ", section.text_content()).groups()
        )
        before, after = data[..., k].astype(float), tifffile.imread("same.tif")[..., k]
        shown = np.array([before - low, after - low, before - after + (high - low) / 2])
        assert np.abs(pictures(section)[:3] - np.clip(255 * shown / (high - low), 0, 255)).max() < 1
    assert k == 2


def test_blank_tiny_and_upright_images_get_rows():
    images = [("blank", np.zeros((20, 28), "u2"), "YX"), ("tiny", image(3, 3), "YX")]
    write_lif("in.lif", [*images, ("upright", image(30, 40), "ZX")])
    denoise_file("in.lif", "out.zarr", report="report.html")
    shapes = {each.find("h2").text[8:12]: pictures(each)[1].shape for each in sections()}
    assert shapes == {"blan": (20, 28), "tiny": (3, 3), "upri": (30, 40)}


def test_output_that_was_whole_already_gets_its_row():
    tifffile.imwrite("in.tif", image(40, 50))
    denoise_file("in.tif", "out.zarr", report="report.html")
    first = Path("report.html").read_text("utf-8")
    denoise_file("in.tif", "out.zarr", report="report.html", resume=True)
    assert Path("report.html").read_text("utf-8") == first


@pytest.mark.parametrize(
    ("page", "cause"),
    [("in.tif", "end in .html"), ("out.zarr/a.html", "alter"), ("old.html", "exists")],
)
def test_page_that_would_harm_is_refused_before_any_work(page, cause):
    tifffile.imwrite("in.tif", image(20, 28))
    Path("old.html").write_text("mine")
    with pytest.raises((ValueError, FileExistsError), match=cause):
        denoise_file("in.tif", "out.zarr", report=page)
    assert not Path("out.zarr").exists()


def test_files_are_compared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    images = {
        name: photons(np.full((2, 128, 128), level)).astype("u2")
        for name, level in (("a", 9.0), ("b", 200.0))
    }
    for name, stack in images.items():
        tifffile.imwrite(f"in/{name}.tif", stack)
    assert main(["denoise", "in", "out", "--report", "report.html", "--quiet"]) == 0
    page = html.fromstring(Path("report.html").read_text("utf-8"))
    heads, *lines = ([cell.text_content() for cell in row] for row in page.iter("tr"))
    for line, (name, stack) in zip(lines, images.items(), strict=True):
        means = [float(line[heads.index(f"mean, {which}")]) for which in ("raw", "denoised")]
        assert means == pytest.approx(
            [stack.mean(), tifffile.imread(f"out/{name}.tif").mean()], rel=1e-3
        )
    text, (once,) = page.text_content(), page.find_class("once")
    assert "Strength: 1" in once.text_content()
    assert "Strength" not in heads
    assert re.search(r"survive differently: .* in a.tif, and \d+% in b.tif", text)
    assert "Finest detail expected" in page.get_element_by_id("methods").text_content()
    first, second = re.findall(r"Black is \S+ and white \S+", text)
    assert first == second
