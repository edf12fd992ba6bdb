"""Raw scanner data in HDF5: ISMRMRD, and fastMRI's arrays with an ISMRMRD header."""

import math
import re
from collections import Counter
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
from napari_tv.io.acquisitions import COUNTERS, Acquisitions, flag_bit
from napari_tv.io.encoding import EncodingHeader, padded
from napari_tv.pipeline.trajectories import with_trajectory

_STRAY = 0.05  # the share of the lines that may lie outside the matrix; set by hand
_UNCHECKED_VENDORS = re.compile(r"\b(ge|philips|bruker|canon|toshiba|uih)\b")
ECHO_PLANAR = "it is echo-planar (EPI), whose ghosts need a correction that napari-tv lacks."
MULTIBAND = "it is a multiband scan, whose slices lie on each other; napari-tv cannot part them."


def _datasets(file: h5py.File) -> list[str]:
    """Return the names of the datasets, in the order in which they were measured."""
    groups = (name for name, item in file.items() if isinstance(item, h5py.Group))
    names = (name for name in groups if {"xml", "data"} <= set(file[name]))
    return sorted(names, key=lambda name: (len(name), name))


def is_kspace(path: Path) -> bool:
    """Whether an HDF5 file has the layout of ISMRMRD or of fastMRI."""
    with h5py.File(path) as file:
        return "kspace" in file or bool(_datasets(file))


def read(path: Path) -> KSpace:
    """Read ISMRMRD or fastMRI. Of several datasets the last is the scan; the others prepare it."""
    with h5py.File(path) as file:
        if "kspace" in file:
            return _fastmri(file)
        if not (groups := _datasets(file)):
            raise InputError("it is neither ISMRMRD nor fastMRI raw data.")
        checks.memory("it", 2.0 * path.stat().st_size, "Split it into slices.")
        *earlier, last = groups
        # At once: line by line takes minutes.
        noise = [_noise_of(file[name]["data"][()]) for name in earlier]
        scan = from_records(file[last]["xml"][0], file[last]["data"][()], noise)
        return scan.noting(OTHER_SCANS(used=last, others=listed(earlier))) if earlier else scan


def _noise_of(records: Array) -> Array:
    """Return those of some ISMRMRD records that are noise scans."""
    flag = np.uint64(flag_bit("NOISE_MEASUREMENT"))
    return records[records["head"]["flags"] & flag != 0]


def _fastmri(file: h5py.File) -> KSpace:
    """Read fastMRI's k-space as (slice, coil, readout, phase), or without coils if it has one."""
    stored = file["kspace"]
    if stored.dtype.kind != "c" or not 2 <= stored.ndim <= 4:
        raise InputError(f"its kspace is {stored.dtype} of shape {stored.shape}, not fastMRI's.")
    checks.memory("it", 2.0 * stored.nbytes, "Split it into slices.")
    xml = np.ravel(file["ismrmrd_header"][()])[0] if "ismrmrd_header" in file else "<none/>"
    encoding = EncodingHeader(xml)
    lines = file["mask"][()].astype(bool) if "mask" in file else True
    slices = []
    masks = []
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
    """Sort ISMRMRD's records into k-space, given their XML header.

    Its axes are (*batch, coil, z, y, x) or (*batch, coil, z, spoke, sample), less the unused ones.
    The records of earlier `noise` scans serve if it has none of its own.
    """
    encoding = EncodingHeader(xml)
    if encoding.number("parallelImaging/multiband/multiband_factor", 1) > 1:
        raise InputError(MULTIBAND)
    if noise and not len(_noise_of(records)):
        records = np.concatenate([records, *noise])
    mode = encoding.text("parallelImaging/calibrationMode").lower()
    acquired = Acquisitions(records, mode, conjugate="siemens" in encoding.vendor)
    axes = "yx" if encoding.matrix["z"] == 1 else "zyx"
    steps = _grid_steps(acquired, encoding)
    if steps is None:
        scan = _non_cartesian(acquired, encoding, axes)
    else:
        scan = _cartesian(acquired, encoding, axes, steps)
    scan = replace(
        scan,
        header=_placed_header(scan, acquired, encoding, axes),
        letters=_batch_letters(acquired, axes),
        noise_covariance=acquired.noise_covariance(),
    ).noting(*acquired.findings)
    if acquired.coils == 1:
        return replace(scan, data=scan.data.squeeze(len(acquired.counters)), coil_axis=None)
    if len(acquired.reference):
        index = int(acquired.heads["encoding_space_ref"][acquired.reference[0]])
        scan = replace(scan, calibration=_reference(acquired, EncodingHeader(xml, index), axes))
    return scan


def _batch_letters(acquired: Acquisitions, axes: str) -> str:
    """Return a letter for each counter. Only the last T is time, and slabs are not the axis Z."""
    letters = "".join(COUNTERS[name][0] for name in acquired.counters)
    letters = letters.replace("T", "Q", letters.count("T") - 1)
    return letters.replace("Z", "Q") if "z" in axes else letters


def _placed_header(
    scan: KSpace, acquired: Acquisitions, encoding: EncodingHeader, axes: str
) -> Header:
    """Return a scan's header with BART's dimensions, the slices' step and their place."""
    dims = (*(COUNTERS[name][1] for name in acquired.counters), *map("xyz".index, axes))
    thickness = encoding.wanted_field["z"] or encoding.field["z"]
    to_world = None
    if scan.spacing and not scan.header.lacks_trajectory:
        thickness, to_world = acquired.geometry(scan.grid, scan.spacing, thickness)
    if _UNCHECKED_VENDORS.search(encoding.vendor):  # the sign of their transform is not known
        to_world = None
    slice_step = thickness if len(axes) == 2 else 0.0
    return replace(scan.header, dims=dims, slice_step=slice_step, to_world=to_world)


def _counter_steps(acquired: Acquisitions, encoding: EncodingHeader, numbers: Array) -> Array:
    """Return (z, y) of some lines from their counters, with 0 at the centre of k-space."""
    steps = []
    for direction, axis in ((2, "z"), (1, "y")):
        middle = encoding.matrix[axis] // 2
        centre = encoding.number(f"encodingLimits/kspace_encoding_step_{direction}/center", middle)
        counter = acquired.heads["idx"][f"kspace_encode_step_{direction}"][numbers]
        steps.append(counter.astype(int) - int(centre))
    return np.transpose(steps)


def _grid_steps(acquired: Acquisitions, encoding: EncodingHeader) -> Array | None:
    """Return (z, y) of the image's lines, or None if they do not lie on the grid."""
    steps = _counter_steps(acquired, encoding, acquired.lines)
    if not acquired.has_trajectory:
        described = encoding.text("trajectoryDescription/identifier")
        if encoding.trajectory == "epi" or "EPI" in described.upper():
            raise InputError(ECHO_PLANAR)
        return steps if encoding.trajectory == "cartesian" else None
    # Stored coordinates may be those of a grid: each line then keeps to one whole ky.
    ky_by_line = [acquired.points(number)[:, 1] for number in acquired.lines]
    reach = max(np.abs(ky).max() for ky in ky_by_line)
    if max(map(np.ptp, ky_by_line)) > 1e-4 * reach:
        return None
    is_normalised = reach < 0.51  # from -0.5 to 0.5
    rows = np.array([ky[0] for ky in ky_by_line]) * (encoding.matrix["y"] if is_normalised else 1)
    if np.abs(rows - rows.round()).max() > 0.01 and encoding.trajectory != "cartesian":
        return None
    if not np.ptp(steps[:, 1]):  # only the coordinates tell the lines apart
        steps[:, 1] = rows.round()
    return steps


def _gridded(
    acquired: Acquisitions, encoding: EncodingHeader, numbers: Array, places: Array, steps: Array
) -> tuple[Array, Array]:
    """Put some lines on the grid, and average repeats. Return (*batch, coil, z, y, x) and its mask.

    For each of the records `numbers`, `places` has its index in the batch and `steps` its (z, y).
    """
    sides = [encoding.matrix[axis] for axis in "zyx"]
    width = sides[-1]
    batch = (places.max(axis=0) + 1).tolist()
    shape = (*batch, acquired.coils, *sides)
    checks.memory("it", 32.0 * math.prod(shape), "Check its header, or split it into slices.")
    data = np.zeros(shape, np.complex64)
    hits = np.zeros((*batch, 1, *sides), np.float32)
    outside = []
    cells = steps + np.array(sides[:2]) // 2
    for number, place, (z, y) in zip(numbers, places, cells, strict=True):
        line, centre = acquired.readout(number)
        start = width // 2 - centre
        # An asymmetric echo may run past the edge of the matrix.
        first = max(0, -start)
        last = min(line.shape[1], width - start)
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
        acquired.findings.append(LINES_OUTSIDE(count=len(outside)))
    data /= np.maximum(hits, 1)
    data, mask = encoding.without_oversampling(data, hits > 0, -1)
    return data * mask, mask


def _cartesian(acquired: Acquisitions, encoding: EncodingHeader, axes: str, steps: Array) -> KSpace:
    """Return the image's lines as k-space on the grid to solve on, given their (z, y)."""
    coil_axis = len(acquired.counters)
    data, mask = _gridded(
        acquired, encoding, acquired.lines, acquired.places(acquired.lines), steps
    )
    if len(axes) == 2:
        data, mask = data.squeeze(-3), mask.squeeze(-3)
    grid, spacing, crop = encoding.recon_space(axes, data.shape[coil_axis + 1 :])
    checks.memory("it", 16.0 * math.prod(data.shape[: coil_axis + 1] + grid), "Check its header.")
    mask = padded(mask.squeeze(coil_axis), grid)
    return KSpace(
        padded(data, grid),
        mask,
        coil_axis,
        tuple(range(coil_axis)),
        spacing,
        header=Header(crop=crop),
    )


def _reference(acquired: Acquisitions, encoding: EncodingHeader, axes: str) -> Array:
    """Return a separate reference scan, with one image for each slice."""
    numbers = acquired.reference
    places = acquired.places(numbers) * np.array(
        [name == "slice" for name in acquired.counters], int
    )
    steps = _counter_steps(acquired, encoding, numbers)
    # Steps that miss the centre are counted from the reference scan's own first line.
    low = steps.min(axis=0)
    high = steps.max(axis=0)
    steps -= np.where((low > 0) | (high < 0), (low + high + 1) // 2, 0)
    data = _gridded(acquired, encoding, numbers, places, steps)[0]
    return data.squeeze(-3) if len(axes) == 2 else data


def _non_cartesian(acquired: Acquisitions, encoding: EncodingHeader, axes: str) -> KSpace:
    """Return the image's lines as samples along a trajectory, with that if the file stores it."""
    partitions = _counter_steps(acquired, encoding, acquired.lines)[:, 0]
    is_stack = len(axes) == 3 and bool(np.ptp(partitions))  # of stars or of spirals
    data, measured, points = _spokes(acquired, len(axes), partitions if is_stack else None)
    grid = tuple(encoding.wanted_matrix[axis] or encoding.matrix[axis] for axis in axes)
    spacing = tuple(
        encoding.wanted_field[axis] / side for axis, side in zip(axes, grid, strict=True)
    )
    crop: Shape = ()
    if is_stack:  # a partition is a step across the encoded slab, of which less may be wanted
        planes = encoding.matrix["z"]
        step = encoding.field["z"] / planes or spacing[0]
        wanted = round(encoding.wanted_field["z"] / step) if step else planes
        grid = (planes, *grid[1:])
        spacing = (step, *spacing[1:])
        crop = (wanted, *grid[1:]) if 0 < wanted < planes else ()
    coil_axis = len(acquired.counters)
    scan = KSpace(
        np.moveaxis(data, 0, coil_axis),
        measured,
        coil_axis,
        batch_axes=tuple(range(coil_axis)),
        spacing=spacing if all(spacing) else None,
        shape=grid,
        header=Header(crop=crop, lacks_trajectory=True),
    )
    if not acquired.has_trajectory:
        return scan
    unscaled = slice(1 if is_stack else 0, None)  # partitions are in cycles already
    scaling = _to_cycles(points[..., unscaled], grid[unscaled], encoding)
    return with_trajectory(replace(scan, header=Header(crop=crop)).noting(*scaling), points, grid)


def _spokes(
    acquired: Acquisitions, ndim: int, partitions: Array | None
) -> tuple[Array, Array, Array]:
    """Return the image's samples, where they were measured, and their `ndim` stored coordinates.

    All have the axes (*batch, spoke, sample), after the samples' coils. With each line's kz in
    `partitions`, an axis for that follows the batch. Images with fewer spokes are padded.
    """
    places = acquired.places(acquired.lines)
    if partitions is not None:
        places = np.column_stack([places, partitions - partitions.min()])
    places = np.column_stack([places, _earlier_repeats(places)])
    longest = int(acquired.heads["number_of_samples"][acquired.lines].max())
    shape = (*(places.max(axis=0) + 1).tolist(), longest)
    checks.memory("it", (24.0 * acquired.coils + 72) * math.prod(shape), "Split it into slices.")
    data = np.zeros((acquired.coils, *shape), np.complex64)
    measured = np.zeros(shape, bool)
    points = np.zeros((*shape, ndim))
    for line, (number, place) in enumerate(zip(acquired.lines, places, strict=True)):
        kept = acquired.kept(number)
        data[(slice(None), *place, kept)] = acquired.samples(number)[:, kept]
        measured[*place, kept] = True
        if acquired.has_trajectory:  # a third coordinate of a plane is a density weight
            stored = acquired.points(number)[:, : ndim if partitions is None else 2]
            count, coordinates = stored.shape
            points[*place, :count, -coordinates:] = stored[:, ::-1]  # the file has x first
        if partitions is not None:
            points[*place, :, 0] = partitions[line]
    return data, measured, points


def _earlier_repeats(rows: Array) -> Array:
    """Return for each row how many equal rows come before it."""
    counts: Counter[tuple[int, ...]] = Counter()
    repeats = np.zeros(len(rows), int)
    for index, row in enumerate(map(tuple, rows)):
        repeats[index] = counts[row]
        counts[row] += 1
    return repeats


def _to_cycles(points: Array, grid: tuple[int, ...], encoding: EncodingHeader) -> list[Finding]:
    """Scale coordinates in place to cycles across the wanted field of view; return what was found.

    ISMRMRD sets no unit for them.
    """
    findings: list[Finding] = []
    field = [encoding.wanted_field[axis] for axis in "zyx"[-len(grid) :]]
    points[...] = in_cycles(per_length(points, grid, field, findings), grid, findings)
    # The grid ends at 0.5 of its side. Points far beyond count across the oversampled field.
    is_far_beyond = np.abs(points).max() > 0.7 * max(grid)
    if is_far_beyond and encoding.field["x"] > encoding.wanted_field["x"] > 0:
        points *= encoding.wanted_field["x"] / encoding.field["x"]
        findings.append(ENCODED_FIELD())
    return findings
