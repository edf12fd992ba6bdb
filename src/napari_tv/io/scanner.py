"""Raw scanner data in HDF5: ISMRMRD, and fastMRI's arrays with an ISMRMRD header."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from napari_tv.core.arrays import checks
from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.errors import InputError
from napari_tv.core.findings import ENCODED_FIELD, LINES_OUTSIDE, OTHER_SCANS, Finding
from napari_tv.core.mri.kspace import Header, KSpace
from napari_tv.core.mri.trajectories import in_cycles, per_length
from napari_tv.core.words import listed
from napari_tv.io.acquisitions import COUNTERS, Acquisitions
from napari_tv.io.encoding import EncodingHeader, padded
from napari_tv.pipeline.trajectories import with_trajectory

_STRAY = 0.05  # the share of the lines that may lie outside the matrix
_UNCHECKED_VENDORS = re.compile(r"\b(ge|philips|bruker|canon|toshiba|uih)\b")
ECHO_PLANAR = "it is echo-planar (EPI), whose ghosts need a correction that napari-tv lacks."
MULTIBAND = "it is a multiband scan, whose slices lie on each other; napari-tv cannot part them."


def _groups(file: h5py.File) -> list[str]:
    """Return the names of the datasets, in the order in which they were measured."""
    groups = (name for name, item in file.items() if isinstance(item, h5py.Group))
    names = (name for name in groups if {"xml", "data"} <= set(file[name]))
    return sorted(names, key=lambda name: (len(name), name))


def is_kspace(path: Path) -> bool:
    """Whether an HDF5 file has the layout of either format."""
    with h5py.File(path) as file:
        return "kspace" in file or bool(_groups(file))


def read(path: Path) -> KSpace:
    """Read either format. Of several datasets the last is the scan; the others prepare it."""
    with h5py.File(path) as file:
        if "kspace" in file:
            return _fastmri(file)
        if not (groups := _groups(file)):
            raise InputError("it is neither ISMRMRD nor fastMRI raw data.")
        checks.memory("it", 2.0 * path.stat().st_size, "Split it into slices.")
        *earlier, last = groups
        # At once: line by line takes minutes.
        records = [_noise_of(file[name]["data"][()]) for name in earlier]
        scan = from_records(file[last]["xml"][0], file[last]["data"][()], records)
        return scan.noting(OTHER_SCANS(used=last, others=listed(earlier))) if earlier else scan


def _noise_of(records: Array) -> Array:
    import ismrmrd

    flag = np.uint64(1 << ismrmrd.ACQ_IS_NOISE_MEASUREMENT - 1)
    return records[records["head"]["flags"] & flag != 0]


def _fastmri(file: h5py.File) -> KSpace:
    """Return (slice, coil, readout, phase); single-coil files have no coil axis."""
    stored = file["kspace"]
    if stored.dtype.kind != "c" or not 2 <= stored.ndim <= 4:
        raise InputError(f"its kspace is {stored.dtype} of shape {stored.shape}, not fastMRI's.")
    checks.memory("it", 2.0 * stored.nbytes, "Split it into slices.")
    xml = np.ravel(file["ismrmrd_header"][()])[0] if "ismrmrd_header" in file else "<none/>"
    encoding, lines = EncodingHeader(xml), file["mask"][()].astype(bool) if "mask" in file else True
    slices, masks = [], []
    for values in stored if stored.ndim > 2 else [stored[()]]:  # one at a time, to save memory
        mask = values.reshape(-1, *values.shape[-2:]).any(axis=0) & lines
        values, mask = encoding.without_oversampling(values, mask, -2)
        grid, spacing, crop = encoding.recon_space("xy", mask.shape)
        slices.append(padded(values * mask, grid))
        masks.append(padded(mask, grid))
    if stored.ndim == 2:
        return KSpace(slices[0], masks[0], spacing=spacing, header=Header((0, 1), crop))
    header = Header((COUNTERS["slice"][1], 0, 1), crop, encoding.wanted_field["z"])
    coil_axis = 1 if stored.ndim == 4 else None
    return KSpace(
        np.array(slices), np.array(masks), coil_axis, (0,), spacing, header=header, letters="Z"
    )


def from_records(xml: bytes | str, records: Array, noise: Sequence[Array] = ()) -> KSpace:
    """Return (*batch, coil, z, y, x) or (*batch, coil, z, spoke, sample), less unused axes.

    The records of earlier `noise` scans serve if it has none of its own.
    """
    encoding = EncodingHeader(xml)
    if encoding.number("parallelImaging/multiband/multiband_factor", 1) > 1:
        raise InputError(MULTIBAND)
    if noise and not len(_noise_of(records)):
        records = np.concatenate([records, *noise])
    mode = encoding.text("parallelImaging/calibrationMode").lower()
    found = Acquisitions(records, mode, conjugate="siemens" in encoding.vendor)
    axes, count = "zyx"[encoding.matrix["z"] == 1 :], len(found.counters)
    letters = "".join(COUNTERS[name][0] for name in found.counters)
    letters = letters.replace("T", "Q", letters.count("T") - 1).replace("Z", "ZQ"[len(axes) - 2])
    dims = (*(COUNTERS[name][1] for name in found.counters), *map("xyz".index, axes))
    steps = _steps(found, encoding)
    scan = (
        _cartesian(found, encoding, axes, steps)
        if steps is not None
        else _along(found, encoding, axes)
    )
    thickness, to_world = encoding.wanted_field["z"] or encoding.field["z"], None
    if scan.spacing and not scan.header.lacks_trajectory:
        thickness, to_world = found.geometry(scan.grid, scan.spacing, thickness)
    if _UNCHECKED_VENDORS.search(encoding.vendor):  # the sign of their transform is not known
        to_world = None
    step = thickness if len(axes) == 2 else 0.0
    header = replace(scan.header, dims=dims, slice_step=step, to_world=to_world)
    scan = replace(scan, noise_covariance=found.noise_covariance(), header=header, letters=letters)
    scan = scan.noting(*found.findings)
    if found.coils == 1:
        return replace(scan, data=scan.data.squeeze(count), coil_axis=None)
    if len(found.reference):
        own = EncodingHeader(xml, int(found.heads["encoding_space_ref"][found.reference[0]]))
        scan = replace(scan, calibration=_reference(found, own, axes))
    return scan


def _counted(found: Acquisitions, encoding: EncodingHeader, numbers: Array) -> Array:
    """Return (z, y) of some lines from their counters, with 0 at the centre of k-space."""
    steps = []
    for step, axis in ((2, "z"), (1, "y")):
        usual = encoding.matrix[axis] // 2
        centre = encoding.number(f"encodingLimits/kspace_encoding_step_{step}/center", usual)
        steps.append(
            found.heads["idx"][f"kspace_encode_step_{step}"][numbers].astype(int) - int(centre)
        )
    return np.transpose(steps)


def _steps(found: Acquisitions, encoding: EncodingHeader) -> Array | None:
    """Return (z, y) of the image's lines, or None if they do not lie on the grid."""
    steps = _counted(found, encoding, found.lines)
    if found.heads["trajectory_dimensions"][found.lines].min() < 2:
        described = encoding.text("trajectoryDescription/identifier")
        if encoding.trajectory == "epi" or "EPI" in described.upper():
            raise InputError(ECHO_PLANAR)
        return steps if encoding.trajectory == "cartesian" else None
    across = [found.points(number)[:, 1] for number in found.lines]
    reach = max(np.abs(line).max() for line in across)
    if max(map(np.ptp, across)) > 1e-4 * reach:
        return None
    rows = np.array([line[0] for line in across]) * (encoding.matrix["y"] if reach < 0.51 else 1)
    if np.abs(rows - rows.round()).max() > 0.01 and encoding.trajectory != "cartesian":
        return None
    if not np.ptp(steps[:, 1]):  # only the coordinates tell the lines apart
        steps[:, 1] = rows.round()
    return steps


def _gathered(
    found: Acquisitions, encoding: EncodingHeader, numbers: Array, places: Array, steps: Array
) -> tuple[Array, Array]:
    """Return the mean of some lines as (*batch, coil, z, y, x), and where there are any."""
    sides = [encoding.matrix[axis] for axis in "zyx"]
    batch, width = (places.max(axis=0) + 1).tolist(), sides[-1]
    shape = (*batch, found.coils, *sides)
    checks.memory("it", 32.0 * math.prod(shape), "Check its header, or split it into slices.")
    data, hits = np.zeros(shape, np.complex64), np.zeros((*batch, 1, *sides), np.float32)
    outside = []
    for number, place, (z, y) in zip(
        numbers, places, steps + np.array(sides[:2]) // 2, strict=True
    ):
        line, centre = found.readout(number)
        start = width // 2 - centre
        # An asymmetric echo may run past the edge of the matrix.
        first, last = max(0, -start), min(line.shape[1], width - start)
        if not (0 <= z < sides[0] and 0 <= y < sides[1] and first < last):
            outside.append(number)
            continue
        where = (*place, slice(None), z, y, slice(start + first, start + last))
        data[where] += line[:, first:last]
        hits[where] += 1
    if len(outside) > max(2, _STRAY * len(numbers)) or len(outside) == len(numbers):
        raise InputError(
            f"{len(outside)} of its acquisitions, from number {outside[0]} on, lie outside the "
            f"header's matrix {sides[::-1]}."
        )
    if outside:
        found.findings.append(LINES_OUTSIDE(count=len(outside)))
    data /= np.maximum(hits, 1)
    data, mask = encoding.without_oversampling(data, hits > 0, -1)
    return data * mask, mask


def _cartesian(found: Acquisitions, encoding: EncodingHeader, axes: str, steps: Array) -> KSpace:
    count = len(found.counters)
    data, mask = _gathered(found, encoding, found.lines, found.places(found.lines), steps)
    if len(axes) == 2:
        data, mask = data.squeeze(-3), mask.squeeze(-3)
    grid, spacing, crop = encoding.recon_space(axes, data.shape[count + 1 :])
    checks.memory("it", 16.0 * math.prod(data.shape[: count + 1] + grid), "Check its header.")
    mask = padded(mask.squeeze(count), grid)
    return KSpace(
        padded(data, grid), mask, count, tuple(range(count)), spacing, header=Header(crop=crop)
    )


def _reference(found: Acquisitions, encoding: EncodingHeader, axes: str) -> Array:
    """Return a separate reference scan, with one image for each slice."""
    numbers = found.reference
    places = found.places(numbers) * np.array([name == "slice" for name in found.counters], int)
    steps = _counted(found, encoding, numbers)
    low, high = steps.min(axis=0), steps.max(axis=0)
    steps -= np.where((low > 0) | (high < 0), (low + high + 1) // 2, 0)  # it has its own count
    data = _gathered(found, encoding, numbers, places, steps)[0]
    return data.squeeze(-3) if len(axes) == 2 else data


def _along(found: Acquisitions, encoding: EncodingHeader, axes: str) -> KSpace:
    """Return samples along a trajectory. Images with fewer spokes than others are padded."""
    lines, count = found.lines, len(found.counters)
    stored = int(found.heads["trajectory_dimensions"][lines].min())
    places, depths = found.places(lines), _counted(found, encoding, lines)[:, 0]
    is_stack = len(axes) == 3 and bool(np.ptp(depths))
    places = np.column_stack([places, depths - depths.min()]) if is_stack else places
    spokes, taken = np.zeros(len(lines), int), dict[tuple[int, ...], int]()
    for k, place in enumerate(map(tuple, places)):
        spokes[k] = taken[place] = taken.get(place, -1) + 1
    places = np.column_stack([places, spokes])
    shape = (*(places.max(axis=0) + 1).tolist(), int(found.heads["number_of_samples"][lines].max()))
    checks.memory("it", (24.0 * found.coils + 72) * math.prod(shape), "Split it into slices.")
    data, points = np.zeros((found.coils, *shape), np.complex64), np.zeros((*shape, len(axes)))
    measured = np.zeros(shape, bool)
    for number, place, depth in zip(lines, places, depths, strict=True):
        where = (*place, kept := found.kept(number))
        data[(slice(None), *where)] = found.samples(number)[:, kept]
        measured[where] = True
        if stored > 1:  # a third coordinate of a plane is a density weight
            own = found.points(number)[:, : 2 if is_stack else len(axes)]
            points[(*place, slice(len(own)), slice(-own.shape[1], None))] = own[:, ::-1]
        if is_stack:
            points[(*place, slice(None), 0)] = depth
    grid = tuple(encoding.wanted_matrix[a] or encoding.matrix[a] for a in axes)
    spacing = tuple(encoding.wanted_field[a] / n for a, n in zip(axes, grid, strict=True))
    crop: Shape = ()
    if is_stack:  # a partition is a step across the encoded slab, of which less may be wanted
        planes = encoding.matrix["z"]
        step = encoding.field["z"] / planes or spacing[0]
        wanted = round(encoding.wanted_field["z"] / step) if step else planes
        grid, spacing = (planes, *grid[1:]), (step, *spacing[1:])
        crop = (wanted, *grid[1:]) if 0 < wanted < planes else ()
    scan = KSpace(
        np.moveaxis(data, 0, count),
        measured,
        count,
        batch_axes=tuple(range(count)),
        spacing=spacing if all(spacing) else None,
        shape=grid,
        header=Header(crop=crop, lacks_trajectory=True),
    )
    if stored < 2:
        return scan
    scaling = _to_cycles(points[..., 1:] if is_stack else points, grid[is_stack:], encoding)
    return with_trajectory(replace(scan, header=Header(crop=crop)).noting(*scaling), points, grid)


def _to_cycles(points: Array, grid: tuple[int, ...], encoding: EncodingHeader) -> list[Finding]:
    """Scale stored coordinates, for which ISMRMRD sets no unit, to the wanted field of view."""
    found: list[Finding] = []
    field = [encoding.wanted_field[axis] for axis in "zyx"[-len(grid) :]]
    points[...] = in_cycles(per_length(points, grid, field, found), grid, found)
    if (
        np.abs(points).max() > 0.7 * max(grid)
        and encoding.field["x"] > encoding.wanted_field["x"] > 0
    ):
        points *= encoding.wanted_field["x"] / encoding.field["x"]
        found.append(ENCODED_FIELD())
    return found
