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


def deltavision(path, title=b""):
    """Write the first of `PIXELS`, with the wavelength changing fastest."""
    frames, planes, channels, height, width = PIXELS.shape[1:]
    header = bytearray(1024)
    struct.pack_into("<4i", header, 0, width, height, frames * planes * channels, 6)
    struct.pack_into("<3f", header, 40, 0.2, 0.2, 0.5)
    struct.pack_into("<h", header, 96, -16224)
    struct.pack_into("<h", header, 162, 10003)  # a 100×/1.35
    struct.pack_into("<2h", header, 180, frames, 1)
    struct.pack_into("<3h", header, 196, channels, 520, 620)
    struct.pack_into("80s", header, 304, title)
    path.write_bytes(header + PIXELS[0].tobytes())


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


def nd2(path, modality=0x201, pinhole=40.0, settings=""):
    """Write the first frame of `PIXELS`, from a confocal with a dry objective."""
    planes, channels, height, width = PIXELS.shape[2:]
    attributes = {"uiWidth": width, "uiWidthBytes": 2 * channels * width, "uiHeight": height}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 12}
    attributes |= {"uiSequenceCount": planes, "eCompression": 2, "uiVirtualComponents": channels}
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
    chunks = {
        "ImageAttributesLV!": _nikon(attributes, "SLxImageAttributes"),
        "ImageMetadataLV!": _nikon({"eType": 4, "uLoopPars": loop}, "SLxExperiment"),
        "ImageMetadataSeqLV|0!": _nikon(picture, "SLxPictureMetadata"),
        "ImageTextInfoLV!": _nikon({"TextInfoItem_5": settings}, "SLxImageTextInfo"),
        "CustomData|AcqTimesCache!": bytes(8 * planes),
    }
    for z, plane in enumerate(PIXELS[0, 0]):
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
