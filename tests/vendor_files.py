"""Write small files in the vendors' formats."""

import json
import struct
import warnings
import zlib
from functools import partial

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr


def _variant(name, value):
    """Encode a value of ND2's binary metadata."""
    label = (name + "\0").encode("utf-16-le")

    def head(kind):
        return bytes([kind, len(name) + 1]) + label

    if isinstance(value, dict):
        body = b"".join(_variant(*item) for item in value.items())
        sizes = struct.pack("<IQ", len(value), len(head(11)) + 12 + len(body))
        return head(11) + sizes + body + bytes(8 * len(value))
    if isinstance(value, str):
        return head(8) + (value + "\0").encode("utf-16-le")
    kind, layout = {bool: (1, "<?"), int: (2, "<i"), float: (6, "<d")}[type(value)]
    return head(kind) + struct.pack(layout, value)


def _nd2_loops(sizes):
    points = {
        f"i{k:010}": {"dPosX": 100.0 * k, "dPosY": -50.0, "dPosName": f"well {k}"}
        for k in range(sizes.get("P", 0))
    }
    loops = {
        "T": (1, {"dStart": 0.0, "dPeriod": 2500.0, "dDuration": 0.0}),
        "P": (2, {"Points": points}),
        "Z": (4, {"dZStep": 0.5}),
    }
    inner = None
    for letter in reversed(sizes):
        kind, parameters = loops[letter]
        loop = {"eType": kind, "uLoopPars": {"uiCount": sizes[letter], **parameters}}
        inner = loop | ({"ppNextLevelEx": {"i0000000000": inner}} if inner else {})
    return inner


def write_nd2(path, data, loops, names=("a",), *, stored=None, compress=False, calibrated=True):
    """Write `data` with the axes `loops`, Y, X and the components; pixels are 0.2 µm."""
    *counts, height, width, components = data.shape
    frames = data.reshape(-1, height, width * components)[:stored]
    row = -(-width * components * data.itemsize // 4) * 4
    attributes = {"uiWidth": width, "uiHeight": height, "uiComp": components, "uiWidthBytes": row}
    attributes |= dict.fromkeys(("uiBpcInMemory", "uiBpcSignificant"), 8 * data.itemsize)
    attributes |= {"uiSequenceCount": len(frames), "eCompression": 0 if compress else 2}
    planes = {
        f"a{k}": {
            "sDescription": name,
            "uiColor": 255 << 8 * k,
            "uiCompCount": components // len(names),
        }
        | {"pFluorescentProbe": {"m_sName": name}}
        for k, name in enumerate(names)
    }
    picture = {"bCalibrated": calibrated, "dCalibration": 0.2 * calibrated}
    picture["sPicturePlanes"] = {"uiCount": len(names), "sPlaneNew": planes}
    chunks = {
        "ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
    }
    if loops:
        text = "Dimensions: " + " x ".join(map("{}({})".format, loops, counts)).replace("P", "XY")
        chunks["ImageTextInfoLV!"] = _variant("SLxImageTextInfo", {"TextInfoItem_5": text + "\r\n"})
        experiment = _nd2_loops(dict(zip(loops, counts, strict=True)))
        chunks["ImageMetadataLV!"] = _variant("SLxExperiment", experiment)

    def chunk(name, body, length=4072):
        return struct.pack("<IIQ", 0xABECEDA, length, len(body)) + name.ljust(length, b"\0") + body

    def all_chunks():
        yield from chunks.items()
        for k, frame in enumerate(frames):
            rows = b"".join(line.tobytes().ljust(row, b"\0") for line in frame)
            yield f"ImageDataSeq|{k}!", bytes(8) + (zlib.compress(rows) if compress else rows)

    index, end = b"", b"ND2 CHUNK MAP SIGNATURE 0000001!"
    with open(path, "wb") as file:
        file.write(chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32))
        for name, body in all_chunks():
            index += name.encode() + struct.pack("<QQ", file.tell(), len(body))
            file.write(chunk(name.encode(), body))
        index += end + struct.pack("<Q", file.tell())
        file.write(chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))


_LIF_AXES = {"X": (1, 2e-7, "m"), "Y": (2, 2e-7, "m"), "Z": (3, 5e-7, "m"), "T": (4, 2.5, "s")}
_LIF_AXES["M"] = (10, 1, "")


def _lif_element(number, name, data, axes, more=""):
    tags = [3, 2, 1] if "S" in axes else [0] * (data.shape[axes.index("C")] if "C" in axes else 1)
    stride = data.strides[max(axes.find("S"), axes.find("C"))]
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{8 * data.itemsize}" '
        f'Min="0" Max="255" Unit="" NameOfMeasuredQuantity="" IsLUTInverted="0" BitInc="0" '
        f'LUTName="{["Green", "Red", "Blue"][k]}" BytesInc="{k * stride}"><ChannelProperty>'
        f"<Key>DyeName</Key><Value>Leica/dye {k}</Value></ChannelProperty></ChannelDescription>"
        for k, tag in enumerate(tags)
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{n}" Origin="0" BitInc="0" '
        f'Length="{step * (n - 1)}" Unit="{unit}" BytesInc="{stride}"/>'
        for letter, n, stride in [*zip(axes, data.shape, data.strides, strict=True)][::-1]
        if letter in _LIF_AXES
        for code, step, unit in [_LIF_AXES[letter]]
    )
    return (
        f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{more}</Image></Data>"
        f'<Memory Size="{data.nbytes}" MemoryBlockID="MemBlock_{number}"/></Element>'
    )


def write_lif(path, images):
    """Write each (name, data, axes). Samples are blue first; steps are 0.2 and 0.5 µm, 2.5 s."""
    images = [(name, np.ascontiguousarray(data), *rest) for name, data, *rest in images]
    children = "".join(_lif_element(k, *each) for k, each in enumerate(images))
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project">'
        f"<Children>{children}</Children></Element></LMSDataContainerHeader>"
    )
    with open(path, "wb") as file:
        file.write(struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)))
        file.write(xml.encode("utf-16-le"))
        for k, (_, data, *_) in enumerate(images):
            name = f"MemBlock_{k}"
            file.write(struct.pack("<IIBQBI", 0x70, 0, 0x2A, data.nbytes, 0x2A, len(name)))
            file.write(name.encode("utf-16-le"))
            data.tofile(file)


# By code, the fastest axis first, as Bio-Formats has them.
DV_ORDERS = ["ZTCP", "CZTP", "ZCTP", "ZPCT", "ZCPT", "CZPT", "CPTZ", "PCTZ", "PTCZ", "PZCT"]
DV_ORDERS += ["PCZT", "CPZT", "CTPZ", "TCPZ", "TPCZ"]


def write_dv(path, data, axes, order="<", stage=0):
    """Write uint16, bottom row first; steps are 0.2 and 0.5 µm, 2.5 s. `stage` is X by frame."""
    sizes, count = dict(zip(axes, data.shape, strict=True)), int(np.prod(data.shape[:-2]))
    places = dict(zip(axes, np.indices(data.shape[:-2]).reshape(-1, count), strict=False))
    records = np.zeros((count, 40), f"{order}f4")
    records[:, 9] = 2.5 * places["T"]
    records[:, 10] = 100 * places.get("P", 0) + np.resize(stage, sizes["T"])[places["T"]]
    header = bytearray(1024)
    for offset, layout, values in (
        (0, "4i", (sizes["X"], sizes["Y"], count, 6)),
        (40, "3f", (0.2, 0.2, 0.5)),
        (92, "ih", (records.nbytes, -16224)),
        (128, "2h", (8, 32)),
        (180, "2h", (sizes["T"], DV_ORDERS.index(axes[-3::-1].ljust(4, "P")))),
        (160, "h", (100 * ("P" in sizes),)),
        (880, "h", (sizes.get("P", 0),)),
        (196, "3h", (sizes["C"], 525, 632)),
    ):
        struct.pack_into(order + layout, header, offset, *values)
    with open(path, "wb") as file:
        file.write(header + records.tobytes())
        data[..., ::-1, :].astype(f"{order}u2").tofile(file)


def write_czi(path, data, names=("a",), compression=None):
    """Write the axes scene, T, Z, C, Y, X and samples, blue first; steps are 0.2 and 0.5 µm."""
    czi = pytest.importorskip("pylibCZIrw.czi")

    with czi.create_czi(str(path), compression_options=compression) as file:
        for s, t, z, c in np.ndindex(data.shape[:4]):
            plane, corner = np.ascontiguousarray(data[s, t, z, c]), (1000 * s - 7, 3)
            file.write(plane, corner, {"T": t, "Z": z, "C": c}, scene=s)
        file.write_metadata("test", dict(enumerate(names)), 2e-7, 2e-7, 5e-7)


def write_micromanager(path, planes, summary, seconds=None):
    """Write a stack with an index; `planes` are by position, frame, slice and channel."""
    text = json.dumps(summary).encode()
    with open(path, "wb") as file, tifffile.TiffWriter(file, byteorder="<") as tiff:
        file.write(bytes(32) + text + bytes(len(text) % 2))
        for (p, t, z, c), plane in planes.items():
            info = {"PositionIndex": p, "FrameIndex": t, "SliceIndex": z, "ChannelIndex": c}
            info |= {"PositionName": f"Pos{p}", "XPositionUm": 100.0 * p, "YPositionUm": 5.0}
            info |= {} if seconds is None else {"ElapsedTime-ms": 1e3 * seconds[t]}
            tiff.write(plane, metadata=None, extratags=[(51123, "s", 0, json.dumps(info), True)])
    with tifffile.TiffFile(path) as tiff:
        offsets = [page.offset for page in tiff.pages]
    with open(path, "r+b") as file:
        index = file.seek(0, 2)
        file.write(struct.pack("<II", 3453623, len(planes)))
        for (p, t, z, c), offset in zip(planes, offsets, strict=True):
            file.write(struct.pack("<5I", c, z, t, p, offset))
        file.seek(8)
        file.write(
            struct.pack("<8I", 54773648, index, 483765892, 0, 99384722, 0, 2355492, len(text))
        )


def write_scanimage(path, pages, settings):
    """Write a BigTIFF with ScanImage's header, as from release 2016."""
    text = "".join(f"SI.{key} = {value}\n" for key, value in settings.items())
    with open(path, "wb") as file, tifffile.TiffWriter(file, bigtiff=True) as tiff:
        block = text.encode().ljust(len(text) + 2 - len(text) % 2, b"\0")
        file.write(struct.pack("<4I", 117637889, 3, len(block), 0) + block)
        for k, page in enumerate(pages):
            tiff.write(page, software=text, description=f"frameNumbers = {k + 1}\n", metadata=None)


def write_mosaic(path, tiles):
    """Write the tiles of one CZI plane, given by their corner's X and Y."""
    czi = pytest.importorskip("pylibCZIrw.czi")

    with czi.create_czi(str(path)) as file:
        for corner, tile in tiles.items():
            file.write(np.ascontiguousarray(tile[..., None]), corner, {"T": 0, "Z": 0, "C": 0})
        file.write_metadata("test", {0: "a"}, 2e-7, 2e-7, 5e-7)


def write_ndtiff(folder, images):
    """Write each (place, plane) with Micro-Manager's own library; give the file."""
    from ndstorage import NDTiffDataset

    folder.mkdir()
    dataset = NDTiffDataset(str(folder), summary_metadata={"PixelSize_um": 0.2}, writable=True)
    for place, plane in images:
        dataset.put_image(place, plane, {"PixelSizeUm": 0.2})
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):  # its own
        dataset.finish()
        dataset.close()
    return next(folder.glob("*.tif"))


def write_stk(path, data, z_step):
    """Write MetaMorph's stack, whose planes follow one page; steps are 0.2 µm and 2.5 s."""
    count, height, width = data.shape
    at = 8 + data.nbytes  # of a fifth, then the unit, then the tags' values
    uic1 = struct.pack("<8I", 3, 1, 4, at, 5, at, 6, at + 8)
    uic2 = [(10 * z_step, 10, 2460000, 2500 * k, 2460000, 2500 * k) for k in range(count)]
    uic3 = struct.pack("<2I", 525, 1) * count
    values = struct.pack("<3I4s", 1, 5, 3, b"um") + uic1 + np.array(uic2, "<u4").tobytes() + uic3
    tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1)]
    tags += [(262, 3, 1, 1), (273, 4, 1, 8), (278, 4, 1, height), (279, 4, 1, data[0].nbytes)]
    tags += [(305, 2, 10, at + len(values)), (33628, 4, 4, at + 16), (33629, 5, count, at + 48)]
    tags += [(33630, 5, count, at + 48 + 24 * count)]
    values += b"MetaMorph\0"
    entries = b"".join(struct.pack("<HHII", *tag) for tag in tags)
    page = struct.pack("<H", len(tags)) + entries + bytes(4)
    start = b"II*\0" + struct.pack("<I", at + len(values))
    path.write_bytes(start + data.astype("<u2").tobytes() + values + page)


def write_fluoview(path, data):
    """Write Olympus' TIFF with the axes T, Z, Y and X; steps are 0.2 and 0.5 µm, 2.5 s."""
    header = np.zeros((), tifffile.TIFF.MM_HEADER)
    header["Dimensions"] = (b"", 1, 0, 0, b"")
    stated = zip("XYZT", data.shape[::-1], (0.2, 0.2, 0.5, 2.5), ("um",) * 3 + ("s",), strict=True)
    header["Dimensions"][:4] = [(name, n, 0, step, unit) for name, n, step, unit in stated]
    tags = [
        (34361, "B", header.nbytes, header.tobytes(), False),
        (34362, "B", 64, bytes(64), False),
    ]
    with tifffile.TiffWriter(path) as file:
        for plane in data.reshape(-1, *data.shape[2:]):
            file.write(plane, description="FLUOVIEW", metadata=None, extratags=tags)


def in_file(name, **attributes):
    """Give a TiffData element for planes in a file of a set."""
    stated = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f'<TiffData{stated}><UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'


def ome_xml(*images):
    """Give OME-XML, for each image its name, the attributes of Pixels and what lies within."""
    usual = {"DimensionOrder": "XYCZT", "Type": "uint16", "SizeC": 1, "SizeZ": 1, "SizeT": 1}
    described = "".join(
        f'<Image ID="Image:{k}" Name="{name}"><Pixels ID="Pixels:{k}" '
        + " ".join(f'{key}="{value}"' for key, value in (usual | attributes).items())
        + f">{inside}</Pixels></Image>"
        for k, (name, attributes, inside) in enumerate(images)
    )
    return f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{described}</OME>'


def _as_characters(owner, **texts):
    for key, text in texts.items():
        owner.attrs[key] = np.frombuffer(
            text if isinstance(text, bytes) else str(text).encode(), "S1"
        )


def write_imaris(path, data, levels=1):
    """Write TCZYX, padded to whole chunks; steps are 0.2 and 0.5 µm, 2.5 s."""
    with h5py.File(path, "w") as file:
        _as_characters(file, ImarisDataSet="ImarisDataSet", ImarisVersion="5.5.0")
        for level, t, c in np.ndindex(levels, *data.shape[:2]):
            volume = data[t, c, :, :: 2**level, :: 2**level]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
            padded = np.pad(volume, [(0, -n % 8) for n in volume.shape])
            chunks = (8, *np.minimum(padded.shape[1:], 256))
            group.create_dataset(
                "Data", data=padded, chunks=chunks, compression="gzip", compression_opts=1
            )
            _as_characters(
                group, **{f"ImageSize{k}": n for k, n in zip("ZYX", volume.shape, strict=True)}
            )
        sizes, info = (
            dict(zip("ZYX", data.shape[2:], strict=True)),
            file.create_group("DataSetInfo"),
        )
        ends = {
            f"ExtMax{k}": s * sizes[c]
            for k, (c, s) in enumerate(zip("XYZ", (0.2, 0.2, 0.5), strict=True))
        }
        _as_characters(
            info.create_group("Image"),
            Unit=b"\xb5m",
            ExtMin0=0,
            ExtMin1=0,
            ExtMin2=0,
            **sizes,
            **ends,
        )
        for c in range(data.shape[1]):
            _as_characters(
                info.create_group(f"Channel {c}"), Name=b"dye \xe9%d" % c, Color=f"{c} {1 - c} 0"
            )
        times = {f"TimePoint{t + 1}": f"2020-01-01 00:00:{2.5 * t:06.3f}" for t in range(len(data))}
        _as_characters(info.create_group("TimeInfo"), **times)


def write_video(path, frames, codec="ffv1", pixels="gray", **options):
    """Write grey or RGB frames, at 20 a second."""
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 20, options={k: str(v) for k, v in options.items()})
        (stream.height, stream.width), stream.pix_fmt = frames.shape[1:3], pixels
        kind = "rgb24" if frames.ndim == 4 else "gray16le" if frames.itemsize > 1 else "gray"
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, kind)))
        file.mux(stream.encode())


def write_stack(path, frames):
    """Write planes of uint16 in the format that the name asks for."""
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset(
                "a",
                data=frames,
                chunks=(4, *frames.shape[1:]),
                compression="gzip",
                compression_opts=1,
            )
    elif path.suffix == ".zip":
        with zarr.storage.ZipStore(path, mode="w") as store:
            zarr.create_array(store, data=frames, chunks=(1, *frames.shape[1:]))
    else:
        writers = {
            ".mrc": mrcfile.write,
            ".npy": np.save,
            ".avi": partial(write_video, pixels="gray16le"),
        }
        writers[".ims"] = lambda *_: write_imaris(path, frames[None, None])
        writers[path.suffix](path, frames)


def write_lif_tiles(path, flags):
    """Write two tiles, the second 100 µm on along the stage's X and 30 along its Y."""
    tiles = "".join(
        f'<Tile FieldX="{k}" FieldY="0" PosX="{1e-3 + k * 1e-4}" PosY="{2e-3 + k * 3e-5}"/>'
        for k in (0, 1)
    )
    more = (
        f'<Attachment Name="TileScanInfo">{tiles}</Attachment><Attachment Name="HardwareSetting">'
    )
    more += f"<ATLConfocalSettingDefinition {flags}/></Attachment>"
    write_lif(path, [("a", np.arange(1120, dtype="u2").reshape(2, 20, 28), "MYX", more)])
