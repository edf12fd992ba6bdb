"""Siemens raw data, through twixtools. Its lines become ISMRMRD's records, and are read as those.

Of the protocol, only the geometry and the kind of sampling are read.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.spatial.transform import Rotation

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array
from napari_tv.core.errors import InputError
from napari_tv.core.findings import OTHER_SCANS
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.words import counted
from napari_tv.io import scanner
from napari_tv.io.acquisitions import flag_bit
from napari_tv.io.safety import cut_short

# fmt: off
_NOT_IMAGING = ("SYNCDATA", "RTFEEDBACK", "HPFEEDBACK", "PHASCOR", "PHASESTABSCAN",
    "REFPHASESTABSCAN", "RETRO_DUMMYSCAN", "noname60")
_FLAGS = {"NOISEADJSCAN": "NOISE_MEASUREMENT", "REFLECT": "REVERSE",
    "PATREFSCAN": "PARALLEL_CALIBRATION", "PATREFANDIMASCAN": "PARALLEL_CALIBRATION_AND_IMAGING"}
_COUNTERS = {"average": "Ave", "slice": "Sli", "contrast": "Eco", "phase": "Phs",
    "repetition": "Rep", "set": "Set"}
# fmt: on
_ORIGIN = 2**14  # where the centre of k-space is put in the unsigned counters
_CARTESIAN = 1  # as the protocol's ucTrajectory
_SEPARATE_REFERENCE = (4, 8)  # as the protocol's ucRefScanMode
_SHORTEST_LINE = 128  # bytes: a line's header alone, in the older layout
_UNDESCRIBED = (
    "its headers do not say where its lines lie in k-space; with Pulseq, only the sequence's file "
    "knows that. Sort the lines, or add their trajectory, and save them as .mat or .npy."
)


def is_kspace(path: Path) -> bool:
    """Whether a file's first measurement begins with a protocol; many programs write .dat files."""
    with path.open("rb") as file:
        first_word, measurements, offset = struct.unpack("<II8xQ", file.read(24).ljust(24, b"\xff"))
        # A newer file begins with a table of its measurements, and an older one is just one.
        has_table = first_word < 10000 and measurements <= 64
        start = offset if has_table else 0
        file.seek(min(start + 8, path.stat().st_size))
        return file.read(7) == b"Config\0"


def read(path: Path) -> KSpace:
    """Read the last measurement. Those before it are adjustments, and may hold the noise."""
    import twixtools

    if not is_kspace(path):
        raise InputError("it is no Siemens raw data.")
    checks.memory("it", 4.0 * path.stat().st_size, "Export fewer slices.")
    *earlier, last = twixtools.read_twix(str(path), parse_data=False, verbose=False)
    if "MeasYaps" not in last["hdr"]:
        raise cut_short("its protocol is missing")
    _require_cartesian(last["hdr"])
    with path.open("rb") as file:
        noise = [
            _records(
                [line for line in _lines(file, measurement) if line.is_flag_set("NOISEADJSCAN")]
            )
            for measurement in earlier
        ]
        lines = list(_lines(file, last))
        imaging = [line for line in lines if line.is_image_scan()]
        if not imaging:
            raise InputError("it holds no imaging data.")
        scan = scanner.from_records(_header(last["hdr"], imaging), _records(lines), noise)
    others = counted(len(earlier), "earlier one")
    return scan.noting(OTHER_SCANS(used="the last measurement", others=others)) if earlier else scan


def _require_cartesian(protocol: dict[str, Any]) -> None:
    """Refuse a protocol that is echo-planar, multiband, or on any trajectory but a grid."""
    settings = protocol["MeasYaps"]
    regridding = np.ravel(protocol.get("Meas", {}).get("alRegridMode") or 1)[0]
    if settings.get("sFastImaging", {}).get("lEPIFactor", 1) > 1 or regridding > 1:
        raise InputError(scanner.ECHO_PLANAR)
    if settings.get("sSliceAcceleration", {}).get("lMultiBandFactor", 1) > 1:
        raise InputError(scanner.MULTIBAND)
    if settings["sKSpace"].get("ucTrajectory", _CARTESIAN) != _CARTESIAN:
        raise InputError(
            "it is not Cartesian, and holds no trajectory; convert it to ISMRMRD with one."
        )


def _lines(file: BinaryIO, measurement: dict[str, Any]) -> Iterator[Any]:
    """Yield the lines of imaging, reference and noise. twixtools' own loop passes over damage."""
    from twixtools.mdb import Mdb

    table_entry = measurement.get("raidfile_hdr")  # None in an older file
    file_size = file.seek(0, 2)
    offset = (0 if table_entry is None else int(table_entry["off_"])) + len(measurement["hdr_str"])
    end = file_size if table_entry is None else int(table_entry["off_"] + table_entry["len_"])
    while offset + _SHORTEST_LINE < end:
        checkpoint()
        file.seek(offset)
        if not any(file.read(_SHORTEST_LINE)):  # as a copy leaves it that was never finished
            raise cut_short("it has zeros where its last lines should be")
        file.seek(offset)
        try:
            line = Mdb(file, table_entry is not None)
        except ValueError:
            raise cut_short("it ends within a line") from None
        if line.is_flag_set("ACQEND"):
            return
        offset += int(line.dma_len)
        if line.dma_len < _SHORTEST_LINE or offset > file_size:
            raise cut_short("it ends within a line")
        if not any(map(line.is_flag_set, _NOT_IMAGING)):
            yield line


def _records(lines: list[Any]) -> Array:
    """Read twixtools' lines into an array of ISMRMRD's records."""
    import ismrmrd

    records = np.zeros(len(lines), ismrmrd.hdf5.acquisition_dtype)
    bits = {siemens_flag: flag_bit(flag) for siemens_flag, flag in _FLAGS.items()}
    for record, line in zip(records, lines, strict=True):
        checkpoint()
        record["data"] = np.array(line.data).view(np.float32).ravel()
        record["head"]["flags"] = sum(bit for name, bit in bits.items() if line.is_flag_set(name))
        _fill_head(record["head"], line.mdh)
    return records


def _fill_head(head: Any, mdh: Any) -> None:
    """Copy sizes, counters and the slice's place from Siemens's header of a line to ISMRMRD's."""
    head["number_of_samples"] = mdh.SamplesInScan
    head["active_channels"] = mdh.UsedChannels
    head["discard_pre"] = mdh.CutOff.Pre
    head["discard_post"] = mdh.CutOff.Post
    head["center_sample"] = mdh.CenterCol
    counters = mdh.Counter
    head["idx"]["kspace_encode_step_1"] = _ORIGIN + counters.Lin - mdh.CenterLin
    head["idx"]["kspace_encode_step_2"] = _ORIGIN + counters.Par - mdh.CenterPar
    for name, siemens_name in _COUNTERS.items():
        head["idx"][name] = getattr(counters, siemens_name)
    head["idx"]["user"][:5] = counters.Ida, counters.Idb, counters.Idc, counters.Idd, counters.Ide
    position = mdh.SliceData.SlicePos
    head["position"] = position.Sag, position.Cor, position.Tra
    quaternion = mdh.SliceData.Quaternion
    if quaternion.any():
        scalar_last = np.roll(quaternion, -1)
        directions = Rotation.from_quat(scalar_last).as_matrix().T
        head["phase_dir"], head["read_dir"], head["slice_dir"] = directions


def _header(protocol: dict[str, Any], lines: list[Any]) -> str:
    """Return ISMRMRD's XML header for some imaging lines, on the least grid that holds them."""
    settings = protocol["MeasYaps"]
    sampling = settings["sKSpace"]
    slab = settings["sSliceArray"]["asSlice"][0]
    rows = _side([line.mdh.Counter.Lin - line.mdh.CenterLin for line in lines])
    planes = _side([line.mdh.Counter.Par - line.mdh.CenterPar for line in lines])
    columns = sampling["lBaseResolution"]
    longest = max(line.mdh.SamplesInScan for line in lines)
    if rows == 1 or not any(line.mdh.CenterLin for line in lines) or longest > 3 * columns:
        raise InputError(_UNDESCRIBED)

    # These lists run along the readout, the phase encoding and the slab.
    wanted_field = [slab["dReadoutFOV"], slab["dPhaseFOV"], slab["dThickness"]]
    wanted_matrix = [
        columns,
        round(columns * wanted_field[1] / wanted_field[0]),
        sampling.get("lImagesPerSlab", planes) if planes > 1 else 1,
    ]
    oversampling = [
        2 if longest > columns else 1,
        1 + sampling.get("dPhaseOversamplingForDialog", 0),
        1 + sampling.get("dSliceOversamplingForDialog", 0) if planes > 1 else 1,
    ]
    encoded_matrix = [oversampling[0] * columns, rows, planes]
    encoded_field = np.multiply(wanted_field, oversampling).tolist()
    centre = {"center": _ORIGIN}
    is_separate = settings.get("sPat", {}).get("ucRefScanMode") in _SEPARATE_REFERENCE
    encoding = {
        "encodedSpace": _space(encoded_matrix, encoded_field),
        "reconSpace": _space(wanted_matrix, wanted_field),
        "encodingLimits": {"kspace_encoding_step_1": centre, "kspace_encoding_step_2": centre},
        "parallelImaging": {"calibrationMode": "separate" if is_separate else "embedded"},
    }
    system = {"systemVendor": "Siemens"}
    return _xml({"header": {"acquisitionSystemInformation": system, "encoding": encoding}})


def _side(steps: list[int]) -> int:
    """Return the even side of a grid that holds some steps from its centre."""
    return 2 * max(-min(steps), max(steps) + 1) if any(steps) else 1


def _space(matrix: list[int], field: list[float]) -> dict[str, dict[str, float]]:
    """Return the content of ISMRMRD's element for a matrix and its field of view in mm."""
    return {
        "matrixSize": dict(zip("xyz", matrix, strict=True)),
        "fieldOfView_mm": dict(zip("xyz", field, strict=True)),
    }


def _xml(content: object) -> str:
    """Return nested dictionaries as XML, with an element for each key."""
    if isinstance(content, dict):
        return "".join(f"<{name}>{_xml(inner)}</{name}>" for name, inner in content.items())
    return str(content)
