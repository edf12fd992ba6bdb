"""Small files in the microscope makers' formats."""

import json
import struct

import numpy as np
import tifffile

PIXELS = np.random.default_rng(0).poisson(50, (2, 3, 4, 2, 12, 16)).astype("<u2")  # MTZCYX


def _leica_block(content):
    return struct.pack("<II", 0x70, len(content)) + content


def lif(path, data, dimensions, more=""):
    """Write one image. `dimensions` has (id, step) for each axis, or None for the channels."""
    described, channels = "", ""
    for dimension, size, stride in zip(dimensions, data.shape, data.strides, strict=True):
        if dimension is None:
            starts = [k * stride for k in range(size)]
        else:
            described += (
                f'<DimensionDescription DimID="{dimension[0]}" NumberOfElements="{size}" Origin="0"'
                f' Length="{dimension[1] * (size - 1)}" Unit="m" BytesInc="{stride}" BitInc="0"/>'
            )
    for start, colour in zip(starts if None in dimensions else [0], ("Green", "Red"), strict=False):
        channels += (
            '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="65535" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="{colour}" IsLUTInverted="0" '
            f'BytesInc="{start}" BitInc="0"/>'
        )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        f'<Element Name="scan"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{described}</Dimensions></ImageDescription>{more}</Image></Data>"
        f'<Memory Size="{data.nbytes}" MemoryBlockID="M"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    header = _leica_block(struct.pack("<BI", 0x2A, len(xml)) + xml.encode("utf-16-le"))
    memory = _leica_block(struct.pack("<BQBI", 0x2A, data.nbytes, 0x2A, 1) + b"M\0")
    path.write_bytes(header + memory + data.tobytes())


def tile_scan(path):
    """Write `PIXELS` as two overlapping tiles from a confocal with a water objective."""
    bands = (1, 500, 540, "FITC"), (2, 560, 580, "off"), (3, 600, 640, "TRITC")
    more = (
        '<Attachment Name="TileScanInfo"><Tile PosX="1e-5" PosY="0"/><Tile PosX="1.2e-5" PosY="0"/>'
        '</Attachment><Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition '
        'NumericalAperture="1.2" Immersion="WATER" PinholeAiry="1.5"><Spectro>'
        + "".join(
            f'<MultiBand Channel="{k}" LeftWorld="{a}" RightWorld="{b}" DyeName="Leica/{dye}"/>'
            for k, a, b, dye in bands
        )
        + "</Spectro><DetectorList>"
        + "".join(f'<Detector Channel="{k}" IsActive="{k % 2}"/>' for k in (1, 2, 3))
        + "</DetectorList></ATLConfocalSettingDefinition></Attachment>"
    )
    lif(path, PIXELS, [(10, 1), (4, 2.5), (3, -5e-7), None, (2, 2e-7), (1, 2e-7)], more)


def deltavision(path, title=b"", planes=PIXELS[0], changes=(), stamps=None):
    """Write planes in their order, by default those of `PIXELS` with the wavelength fastest.

    `changes` are (offset, layout, *values) for the header. `stamps` has each plane's seconds, and
    the stage's x and y.
    """
    frames, _, channels, height, width = PIXELS.shape[1:]
    count = planes.size // (height * width)
    records = np.zeros((0 if stamps is None else count, 8 + 32), "<f4")
    records[:, 9:12] = 0 if stamps is None else np.reshape(stamps, (count, 3))
    header = bytearray(1024)
    for offset, layout, *values in (
        (0, "4i", width, height, count, 6),
        (40, "3f", 0.2, 0.2, 0.5),
        (92, "ih", records.nbytes, -16224),
        (128, "2h", 8, 32),
        (162, "h", 10003),  # a 100×/1.35 in oil
        (180, "2h", frames, 1),
        (196, "3h", channels, 520, 620),
        (304, "80s", title),
        *changes,
    ):
        struct.pack_into(f"<{layout}", header, offset, *values)
    path.write_bytes(header + records.tobytes() + planes[..., ::-1, :].tobytes())


def czi(path, tiles, xml="<ImageDocument/>", compress=None):
    """Write tiles, each as (pixels, indices). The indices Y and X place one.

    An index may be a range, along which the pixels are then stacked or which they cover.
    `compress` is the code of a compression, and a function that does it.
    """

    def segment(name, content):
        content += bytes(-len(content) % 32)
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    code, encode = compress or (0, np.ndarray.tobytes)
    body, entries = b"", []
    for pixels, indices in tiles:
        in_colour = pixels.ndim == 3 and pixels.shape[-1] == 3
        stored = dict(zip("YX", pixels.shape[-2 - in_colour :], strict=False))
        kind = {"B": 0, "H": 1, "f": 2}[pixels.dtype.char] + 3 * in_colour
        dimensions = {"X": 0, "Y": 0, "C": 0} | indices
        entry = struct.pack("<2siqii6xi", b"DV", kind, 544 + len(body), 0, code, len(dimensions))
        for letter, side in dimensions.items():
            side = side if isinstance(side, range) else range(side, side + stored.get(letter, 1))
            size = stored.get(letter, len(side))
            entry += struct.pack("<4siifi", letter.encode(), side.start, len(side), 0, size)
        data = bytes(encode(pixels))
        fields = (struct.pack("<iiq", 0, 0, len(data)) + entry).ljust(256, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", fields + data)
        entries.append(entry)
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml.encode())
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    places = 544 + len(body) + len(metadata), 544 + len(body)
    header = segment(b"ZISRAWFILE", struct.pack("<i48xqq", 1, *places).ljust(512, b"\0"))
    path.write_bytes(header + body + metadata + directory)


def czi_stack(path):
    """Write the first of `PIXELS`, from a widefield with a water objective."""
    sizes = {"X": 2e-7, "Y": 2e-7, "Z": 5e-7}
    distances = "".join(
        f'<Distance Id="{k}"><Value>{v}</Value></Distance>' for k, v in sizes.items()
    )
    channels = "".join(
        f'<Channel Name="{name}"><AcquisitionMode>WideField</AcquisitionMode>'
        f"<EmissionWavelength>{colour}</EmissionWavelength></Channel>"
        for name, colour in (("GFP", 520), ("RFP", 620))
    )
    xml = (
        f"<ImageDocument><Metadata><Scaling><Items>{distances}</Items></Scaling><Information>"
        f"<Image><Dimensions><Channels>{channels}</Channels></Dimensions></Image><Instrument>"
        "<Objectives><Objective><LensNA>1.2</LensNA><Immersion>Water</Immersion></Objective>"
        "</Objectives></Instrument></Information></Metadata></ImageDocument>"
    )
    places = np.ndindex(PIXELS.shape[1:4])
    czi(path, [(PIXELS[0][at], dict(zip("TZC", at, strict=True))) for at in places], xml)


def lsm(path):
    """Write the first frame of `PIXELS`. Each plane is followed by a thumbnail."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"], info["DimensionTime"] = 67127628, info.nbytes, 1
    for name, size in zip(("Z", "Channels", "Y", "X"), PIXELS.shape[2:], strict=True):
        info[f"Dimension{name}"] = size
    info["VoxelSizeZ"], info["VoxelSizeY"], info["VoxelSizeX"] = 5e-7, 2e-7, 2e-7
    how = {"photometric": "minisblack", "planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(path) as file:
        for z, plane in enumerate(PIXELS[0, 0]):
            tags = [] if z else [(34412, "B", info.nbytes, info.tobytes(), True)]
            file.write(plane, extratags=tags, **how)
            file.write(plane[:, ::4, ::4], subfiletype=1, **how)
    content = path.read_bytes()  # Zeiss stores the bits of two channels by reference
    tag, bits = struct.pack("<HHI", 258, 3, 2), struct.pack("<HH", 16, 16)
    path.write_bytes(content.replace(tag + bits, tag + struct.pack("<I", len(content))) + bits)


def _nikon(value, name=""):
    """Return a value in Nikon's binary form of nested names."""
    label = (name + "\0").encode("utf-16-le")
    kind = {bool: 1, int: 3, float: 6, str: 8, dict: 11}[type(value)]
    head = struct.pack("<BB", kind, len(label) // 2) + label
    if kind == 8:
        return head + (value + "\0").encode("utf-16-le")
    if kind != 11:
        return head + struct.pack({1: "<?", 3: "<I", 6: "<d"}[kind], value)
    body = b"".join(_nikon(x, key) for key, x in value.items())
    sizes = struct.pack("<IQ", len(value), len(head) + 12 + len(body))
    return head + sizes + body + bytes(8 * len(value))


def nd2(path, modality=0x201, pinhole=40.0, settings="", frames=1, taken=None, stamped=True):
    """Write some frames of `PIXELS`, from a confocal with a dry objective.

    It was stopped after the planes that were `taken`. They are half a second apart.
    """
    planes, channels, height, width = PIXELS.shape[2:]
    taken = taken or frames * planes
    attributes = {"uiWidth": width, "uiWidthBytes": 2 * channels * width, "uiHeight": height}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 12}
    attributes |= {"uiSequenceCount": taken, "eCompression": 2, "uiVirtualComponents": channels}
    loop = {"uiCount": planes, "dZStep": 0.5, "dZLow": 0.0, "dZHigh": 1.5, "iType": 2}
    stains = {
        f"a{k}": {
            "uiCompCount": 1,
            "uiSampleIndex": 0,
            "uiModalityMask": modality,
            "sDescription": name,
            "uiColor": 0xFF << 8 * (1 - k),
            "dPinholeDiameter": pinhole,
            "pFluorescentProbe": {
                "m_EmissionSpectrum": {
                    "uiCount": 1,
                    "pPoint": {"Point0": {"eType": 1, "dWavelength": colour, "dTValue": 1.0}},
                }
            },
        }
        for k, (name, colour) in enumerate((("FITC", 520.0), ("TRITC", 620.0)))
    }
    picture = {"dCalibration": 0.2, "bCalibrated": True, "dAspect": 1.0, "dObjectiveMag": 60.0}
    picture |= {"dObjectiveNA": 0.95, "dRefractIndex1": 1.0, "dTimeMSec": 0.0, "dTimeAbsolute": 0.0}
    picture |= {"sPicturePlanes": {"uiCount": 2, "uiCompCount": 2, "sPlaneNew": stains}}
    experiment = {"eType": 4, "uLoopPars": loop}
    if frames > 1:
        timing = {"uiCount": frames, "dStart": 0.0, "dPeriod": 1500.0, "dDuration": 0.0}
        timing |= {"dMinPeriodDiff": 0.0, "dMaxPeriodDiff": 0.0, "dAvgPeriodDiff": 0.0}
        inner = {"uiNextLevelCount": 1, "ppNextLevelEx": {"i0": experiment}}
        experiment = {"eType": 1, "uLoopPars": timing} | inner
    chunks = {
        "ImageAttributesLV!": _nikon(attributes, "SLxImageAttributes"),
        "ImageMetadataLV!": _nikon(experiment, "SLxExperiment"),
        "ImageMetadataSeqLV|0!": _nikon(picture, "SLxPictureMetadata"),
        "ImageTextInfoLV!": _nikon({"TextInfoItem_5": settings}, "SLxImageTextInfo"),
    }
    if stamped:
        chunks["CustomData|AcqTimesCache!"] = (500.0 * np.arange(taken)).tobytes()
    for z, plane in enumerate(PIXELS[0].reshape(-1, channels, height, width)[:taken]):
        chunks[f"ImageDataSeq|{z}!"] = bytes(8) + plane.transpose(1, 2, 0).tobytes()

    def chunk(name, content):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(content)) + name + content

    file, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, content in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(file), len(content))
        file += chunk(name.encode().ljust(4072, b"\0"), content)  # the pixels start on a page
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(file))
    path.write_bytes(file + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def ome(path, channels, lens='LensNA="1.2" Immersion="Water"'):
    """Write the first frame of `PIXELS`, given the attributes of each Channel and the Objective."""
    notes = {"axes": "ZCYX", "PhysicalSizeZ": 0.3, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    tifffile.imwrite(path, PIXELS[0, 0], metadata=notes | {"Channel": channels})
    instrument = f'<Instrument ID="Instrument:0"><Objective ID="Objective:0" {lens}/></Instrument>'
    tifffile.tiffcomment(
        path, tifffile.tiffcomment(path).replace("<Image ", f"{instrument}<Image ")
    )


def micro_manager(path, data):
    """Write (time, position, y, x) as its stacks lie: each plane 162 bytes after its tags."""
    frames, places, height, width = data.shape
    summary = {"MicroManagerVersion": "1.4", "Frames": frames, "Positions": places}
    summary = json.dumps(summary | {"TimeFirst": True}).encode().ljust(128)
    xml = (
        b'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2015-01">'
        b'<Image><Pixels PhysicalSizeX="5.2" PhysicalSizeY="5.2" TimeIncrement="5">'
        b'<Channel Name="GFP"/><TiffData/></Pixels></Image></OME>'
    )
    texts = 40 + len(summary)
    note, size = b'{"Camera": "a"}\0', 2 * height * width
    first = texts + len(xml) + len(note)
    offsets = [first + k * (162 + size) for k in range(frames * places + 1)]
    out = struct.pack("<2sHIII", b"II", 42, first, 54773648, offsets[-1])
    out += struct.pack("<6I", 0, 0, 0, 0, 2355492, len(summary)) + summary + xml + note
    index = struct.pack("<II", 3453623, frames * places)
    for k, (t, place) in enumerate(np.ndindex(frames, places)):
        numbers = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: offsets[k] + 162}
        numbers |= {277: 1, 278: height, 279: size, 284: 1, 296: 1}
        tags = {code: (4, 1, value) for code, value in numbers.items()}
        tags |= {270: (2, len(xml), texts), 51123: (2, len(note), texts + len(xml))}
        out += struct.pack("<H", 13)
        out += b"".join(struct.pack("<HHII", code, *tags[code]) for code in sorted(tags))
        out += struct.pack("<I", offsets[k + 1] * (k + 1 < frames * places))
        out += data[t, place].astype("<u2").tobytes()
        index += struct.pack("<5I", 0, 0, t, place, offsets[k])
    path.write_bytes(out + index)
