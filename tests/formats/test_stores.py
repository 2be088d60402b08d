"""OME-Zarr in and out. Outputs are opened by ngff-zarr and napari-ome-zarr, and validated."""

import itertools
import json
import shutil

import ngff_zarr
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from round_trip import TEXT_IN_ZARR_3_0, copied, image, pixels, survives
from vendor_files import ome_xml, write_nd2
from yaozarrs import validate_zarr_store

from napari_tvstokes.formats.reading import open_series

NESTED = {"name": "v2", "separator": "/"}


def axes_of(names):
    kinds = {"c": {"type": "channel"}, "t": {"type": "time", "unit": "second"}}
    return [{"name": c, **kinds.get(c, {"type": "space", "unit": "micrometer"})} for c in names]


def add_array(group, name, data, **options):
    group.create_array(name, shape=data.shape, dtype=data.dtype, **options)[...] = data


def add_image(group, levels, names, step=0.5, origin=0.0, paths=("0", "1"), **more):
    datasets = []
    for k, (path, level) in enumerate(zip(paths, levels, strict=False)):
        add_array(group, str(path), level, chunk_key_encoding=NESTED)
        scale = [1.0 if c == "c" else step * 2**k for c in names]
        shift = [origin * (c == "x") for c in names]
        changes = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"path": path, "coordinateTransformations": changes})
    multiscale = {"version": "0.4", "axes": axes_of(names), "datasets": datasets}
    group.attrs.update(multiscales=[multiscale], **more)


def in_napari(path):
    plugin = pytest.importorskip("napari_ome_zarr", reason="it has no release for zarr 3.0")
    layers = []
    for levels, look, kind in plugin.napari_get_reader(str(path))(str(path)):
        if (axis := look.get("channel_axis")) is None:
            layers.append((levels[0], look.get("name"), kind))
        else:  # before its release 0.11, it left splitting the channels to napari
            names = look.get("name") or [None] * levels[0].shape[axis]
            layers += zip(np.moveaxis(levels[0], axis, 0), names, itertools.repeat(kind))
    return layers


@pytest.fixture
def root(tmp_path):
    return zarr.open_group(tmp_path / "in.zarr", mode="w", zarr_format=2)


@pytest.mark.parametrize("stated", [None, "."])
@pytest.mark.parametrize(
    "multiscale",
    [{"version": "0.1"}, {"version": "0.2"}, {"version": "0.3", "axes": list("tczyx")}],
)
def test_early_versions_with_nested_chunks(root, tmp_path, multiscale, stated):
    data = image(2, 2, 3, 20, 28)
    add_array(root, "0", data, chunks=(1, 1, 1, 16, 16), chunk_key_encoding=NESTED)
    root.attrs["multiscales"] = [{**multiscale, "datasets": [{"path": "0"}]}]
    info = json.loads((marker := tmp_path / "in.zarr/0/.zarray").read_text())
    del info["dimension_separator"]
    marker.write_text(json.dumps(info | ({"dimension_separator": stated} if stated else {})))
    survives(tmp_path / "in.zarr", tmp_path, [data], "TCZYX", {})
    assert np.array_equal(pixels(open_series(tmp_path / "in.zarr/0")[0]), data)


def test_untidy_metadata_with_channels_last(root, tmp_path):
    data = np.moveaxis(image(2, 20, 28), 0, -1)
    channels = [{"label": "a", "color": "#00ff00", "window": {"start": "x"}}, {"label": "b"}]
    add_image(root, [data], "yxc", omero={"channels": channels})
    info = root.attrs.asdict()
    info["multiscales"][0]["axes"][0] = {"name": "Y", "unit": "um"}
    info["multiscales"][0]["datasets"].append({"path": "absent"})
    root.attrs.put(info)
    (found,) = survives(
        tmp_path / "in.zarr", tmp_path, [data], "YXC", {"Y": 0.5, "X": 0.5}, ("a", "b")
    )
    assert found.channel_colours == ("00FF00", "FFFFFF")
    validate_zarr_store(tmp_path / "out.zarr")


@pytest.mark.parametrize("unknown", ["z", "y"])
def test_size_that_is_unknown_stays_unknown_and_costs_no_other(root, tmp_path, unknown):
    add_image(root, [image(3, 20, 28)], "zyx", step=0.5)
    info = root.attrs.asdict()
    del info["multiscales"][0]["axes"]["zyx".index(unknown)]["unit"]
    info["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"][
        "zyx".index(unknown)
    ] = 1
    root.attrs.put(info)
    known = {c: 0.5 for c in "ZYX" if c != unknown.upper()}
    survives(tmp_path / "in.zarr", tmp_path, [image(3, 20, 28)], "ZYX", known)


def test_missing_full_resolution_is_refused(root, tmp_path):
    add_image(root, [image(20, 28), image(10, 14)], "yx")
    shutil.rmtree(tmp_path / "in.zarr/0")
    with pytest.raises(ValueError, match="full resolution"):
        open_series(tmp_path / "in.zarr")


def test_names_only_in_the_ome_xml(root, tmp_path):
    data, inside = image(2, 2, 20, 28), '<Channel ID="a" Name="DAPI"/><Channel ID="b" Name="GFP"/>'
    root.attrs["bioformats2raw.layout"] = 3
    for k in (0, 1):
        add_image(root.create_group(str(k)), [data[k]], "cyx")
    root.create_group("OME")
    xml = ome_xml(("left", {}, inside), ("right", {}, inside))
    (tmp_path / "in.zarr/OME/METADATA.ome.xml").write_text(xml)
    found = survives(
        tmp_path / "in.zarr", tmp_path, data, "CYX", {"Y": 0.5, "X": 0.5}, ("DAPI", "GFP")
    )
    assert [series.name for series in found] == ["left", "right"]


@pytest.fixture
def plate(root, tmp_path):
    wells = [{"path": f"B/{k + 3}", "rowIndex": 0, "columnIndex": k} for k in (0, 1)]
    layout = {"rows": [{"name": "B"}], "columns": [{"name": 3}, {"name": 4}], "wells": wells}
    root.attrs.update(plate=layout, operator="R. F.")
    for k, well in enumerate(wells):
        group, data = root.require_group(f"{well['path']}/0"), image(2, 4, 21, 28, seed=k)
        if k:
            root[well["path"]].attrs["well"] = {"images": [{"path": 0}]}
        add_image(group, [data, data[:, ::2, :20:2, ::2]], "czyx", origin=90.0 * k, paths=(0, "s1"))
        group.create_group("labels").attrs["labels"] = ["cells"]
        mask = (data[0] > 30).astype("u4")
        cells = group.create_group("labels/cells")
        add_image(
            cells, [mask, mask[::2, :20:2, ::2]], "zyx", **{"image-label": {"version": "0.4"}}
        )
        group.create_group("tables").attrs["tables"] = ["areas"]
        add_array(group, "tables/areas/X", np.array([[1.5, k]]))
        group.create_array("tables/areas/obs", shape=(1,), dtype=str)[:] = ["cell 1"]
        (tmp_path / "in.zarr" / group.path / "tables/areas/table.csv").write_text("a,b")
    return root


@pytest.mark.filterwarnings(f"ignore:{TEXT_IN_ZARR_3_0}")
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_plate_stands_in_for_the_input(plate, tmp_path, version):
    copied(tmp_path / "in.zarr", tmp_path / "out.zarr", strength=1, zarr_version=version, tile=16)
    validate_zarr_store(tmp_path / "out.zarr")
    out = zarr.open_group(tmp_path / "out.zarr", mode="r")
    assert out.attrs["operator"] == "R. F."
    for k, place in enumerate(["B/3/0", "B/4/0"]):
        full, half = ngff_zarr.from_ngff_zarr(tmp_path / "out.zarr" / place).images
        assert (full.translation["x"], half.scale["z"]) == (90 * k, 1)
        result, noisy = np.asarray(full.data), plate[place]["0"][:]
        assert 1 < np.std(result.astype(float) - noisy) < 8
        means = result[:, :, :20].reshape(2, 2, 2, 10, 2, 14, 2).mean((2, 4, 6))
        assert np.array_equal(out[place]["s1"][:], np.rint(means))
        for name in ("labels/cells/0", "labels/cells/1", "tables/areas/X", "tables/areas/obs"):
            assert np.array_equal(out[place][name][:], plate[place][name][:])
        assert (tmp_path / "out.zarr" / place / "tables/areas/table.csv").read_text() == "a,b"
    (first, *_), _, (*_, kind) = in_napari(tmp_path / "out.zarr")
    assert (first.shape, kind) == ((4, 21, 56), "labels")


def test_one_picked_image_keeps_its_labels(plate, tmp_path):
    (found,) = copied(tmp_path / "in.zarr", tmp_path / "out.zarr", series=2)
    assert np.array_equal(pixels(found), plate["B/4/0/0"][:])
    assert [kind for *_, kind in in_napari(tmp_path / "out.zarr")] == ["image"] * 2 + ["labels"]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_several_series_with_their_stage_positions(tmp_path, version):
    data = image(2, 2, 20, 28)
    write_nd2(tmp_path / "a.nd2", np.moveaxis(data, 1, -1), "P", ("GFP", "RFP"))
    found = copied(tmp_path / "a.nd2", tmp_path / "out.zarr", zarr_version=version)
    validate_zarr_store(tmp_path / "out.zarr")
    layers = in_napari(tmp_path / "out.zarr")
    assert np.array_equal([channel for channel, *_ in layers], data.reshape(4, 20, 28))
    assert [name for _, name, _ in layers[2:]] == ["well 1: GFP", "well 1: RFP"]
    second = ngff_zarr.from_ngff_zarr(tmp_path / "out.zarr/1").images[0]
    assert (second.translation["x"], second.translation["y"]) == (100, -50)
    assert found[1].scales["X"].origin == 0  # in the viewer it lies on its source
    xml = ome_types.from_xml(
        (tmp_path / "out.zarr/OME/METADATA.ome.xml").read_bytes(), validate=True
    )
    assert [each.pixels.planes[0].position_x for each in xml.images] == [0, 100]


def test_window_spans_the_data_and_colours_are_kept(tmp_path):
    data = np.linspace(100, 2000, 2 * 3 * 20 * 28, dtype="f4").reshape(2, 3, 20, 28)
    data[0, 0, 0, 1] = np.nan
    info = {"axes": "CZYX", "Channel": {"Name": ["a", "b"], "Color": [0x00FF00FF, -0xFF0001]}}
    tifffile.imwrite(tmp_path / "in.tif", data, ome=True, metadata=info)
    copied(tmp_path / "in.tif", tmp_path / "out.zarr", tile=8)
    channels = ngff_zarr.from_ngff_zarr(tmp_path / "out.zarr").metadata.omero.channels
    assert [channel.color for channel in channels] == ["00FF00", "FF00FF"]
    for channel, values in zip(channels, data, strict=True):
        ends = np.nanmin(values), np.nanmax(values)
        assert (channel.window.start, channel.window.end) == pytest.approx(ends)


def test_groups_with_any_name_give_valid_ome_xml(tmp_path):
    for name in ("cell 1", "cell 2 (µ)"):
        zarr.open_group(tmp_path / "a.zarr").create_array(name, shape=(20, 28), dtype="u2")[:] = 7
    copied(tmp_path / "a.zarr", tmp_path / "out.zarr")
    ome_types.validate_xml((tmp_path / "out.zarr" / "OME" / "METADATA.ome.xml").read_bytes())
