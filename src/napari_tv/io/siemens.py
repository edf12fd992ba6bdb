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
from napari_tv.core.arrays.types import Array, Keywords
from napari_tv.core.errors import InputError
from napari_tv.core.findings import OTHER_SCANS
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.words import counted
from napari_tv.io import scanner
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
_CARTESIAN, _SEPARATE_REFERENCE = 1, (4, 8)
_UNDESCRIBED = (
    "its headers do not say where its lines lie in k-space; with Pulseq, only the sequence's file "
    "knows that. Sort the lines, or add their trajectory, and save them as .mat or .npy."
)


def is_kspace(path: Path) -> bool:
    """Whether its first measurement begins with a protocol; many programs write .dat files."""
    with path.open("rb") as file:
        kind, count, offset = struct.unpack("<II8xQ", file.read(24).ljust(24, b"\xff"))
        start = offset if kind < 10000 and count <= 64 else 0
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
            _records([x for x in _lines(file, one) if x.is_flag_set("NOISEADJSCAN")])
            for one in earlier
        ]
        lines = list(_lines(file, last))
        imaging = [line for line in lines if line.is_image_scan()]
        if not imaging:
            raise InputError("it holds no imaging data.")
        scan = scanner.from_records(_header(last["hdr"], imaging), _records(lines), noise)
    others = counted(len(earlier), "earlier one")
    return scan.noting(OTHER_SCANS(used="the last measurement", others=others)) if earlier else scan


def _require_cartesian(protocol: Keywords) -> None:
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


def _lines(file: BinaryIO, measurement: Keywords) -> Iterator[Any]:
    """Yield the lines of imaging, reference and noise. twixtools' own loop passes over damage."""
    from twixtools.mdb import Mdb

    entry, size = measurement.get("raidfile_hdr"), file.seek(0, 2)
    place = (0 if entry is None else int(entry["off_"])) + len(measurement["hdr_str"])
    end = size if entry is None else int(entry["off_"] + entry["len_"])
    while place + 128 < end:
        checkpoint()
        file.seek(place)
        try:
            line = Mdb(file, entry is not None)
        except ValueError:
            raise cut_short("it ends within a line") from None
        if line.is_flag_set("ACQEND"):
            return
        place += int(line.dma_len)
        if line.dma_len < 128 or place > size:
            raise cut_short("it ends within a line")
        if not any(map(line.is_flag_set, _NOT_IMAGING)):
            yield line


def _records(lines: list[Any]) -> Array:
    import ismrmrd

    records = np.zeros(len(lines), ismrmrd.hdf5.acquisition_dtype)
    bits = {own: 1 << getattr(ismrmrd, f"ACQ_IS_{x}") - 1 for own, x in _FLAGS.items()}
    for record, line in zip(records, lines, strict=True):
        checkpoint()
        own, head, counts = line.mdh, record["head"], line.mdh.Counter
        record["data"] = np.array(line.data).view(np.float32).ravel()
        head["flags"] = sum(bit for name, bit in bits.items() if line.is_flag_set(name))
        head["number_of_samples"], head["active_channels"] = own.SamplesInScan, own.UsedChannels
        head["discard_pre"], head["discard_post"] = own.CutOff.Pre, own.CutOff.Post
        head["center_sample"] = own.CenterCol
        head["idx"]["kspace_encode_step_1"] = _ORIGIN + counts.Lin - own.CenterLin
        head["idx"]["kspace_encode_step_2"] = _ORIGIN + counts.Par - own.CenterPar
        for name, counter in _COUNTERS.items():
            head["idx"][name] = getattr(counts, counter)
        head["idx"]["user"][:5] = counts.Ida, counts.Idb, counts.Idc, counts.Idd, counts.Ide
        position, turn = own.SliceData.SlicePos, own.SliceData.Quaternion
        head["position"] = position.Sag, position.Cor, position.Tra
        if turn.any():
            directions = Rotation.from_quat(np.roll(turn, -1)).as_matrix().T
            head["phase_dir"], head["read_dir"], head["slice_dir"] = directions
    return records


def _header(protocol: Keywords, lines: list[Any]) -> str:
    """Return ISMRMRD's header for some imaging lines, on the least grid that holds them."""
    settings = protocol["MeasYaps"]
    sampling, slab = settings["sKSpace"], settings["sSliceArray"]["asSlice"][0]
    rows = _side([x.mdh.Counter.Lin - x.mdh.CenterLin for x in lines])
    planes = _side([x.mdh.Counter.Par - x.mdh.CenterPar for x in lines])
    base, field = sampling["lBaseResolution"], [slab[f"d{x}FOV"] for x in ("Readout", "Phase")]
    longest = max(x.mdh.SamplesInScan for x in lines)
    if rows == 1 or not any(x.mdh.CenterLin for x in lines) or longest > 3 * base:
        raise InputError(_UNDESCRIBED)
    field.append(slab["dThickness"])
    wanted = [base, round(base * field[1] / field[0]), 1]
    wanted[2] = sampling.get("lImagesPerSlab", planes) if planes > 1 else 1
    readout = 2 if longest > base else 1
    more = [sampling.get(f"d{x}OversamplingForDialog", 0) for x in ("Phase", "Slice")]
    encoded = np.multiply(field, [readout, 1 + more[0], 1 + more[1] if planes > 1 else 1])
    centre = {"center": _ORIGIN}
    is_separate = settings.get("sPat", {}).get("ucRefScanMode") in _SEPARATE_REFERENCE
    encoding = {
        "encodedSpace": _space([readout * base, rows, planes], encoded.tolist()),
        "reconSpace": _space(wanted, field),
        "encodingLimits": {"kspace_encoding_step_1": centre, "kspace_encoding_step_2": centre},
        "parallelImaging": {"calibrationMode": "separate" if is_separate else "embedded"},
    }
    system = {"systemVendor": "Siemens"}
    return _xml({"header": {"acquisitionSystemInformation": system, "encoding": encoding}})


def _side(steps: list[int]) -> int:
    """Return the even side of a grid that holds some steps from its centre."""
    return 2 * max(-min(steps), max(steps) + 1) if any(steps) else 1


def _space(matrix: list[int], field: list[float]) -> Keywords:
    return {
        "matrixSize": dict(zip("xyz", matrix, strict=True)),
        "fieldOfView_mm": dict(zip("xyz", field, strict=True)),
    }


def _xml(content: object) -> str:
    if isinstance(content, dict):
        return "".join(f"<{name}>{_xml(inner)}</{name}>" for name, inner in content.items())
    return str(content)
