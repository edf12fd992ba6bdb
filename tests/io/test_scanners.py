"""Scanners' files, from the raw data to a result that an independent reader opens."""

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.core.mri import simulation
from tests.exact import centred_fft
from tests.helpers import coil_maps, head, with_complex_noise

HEAD = head(32)
MAPS = coil_maps(HEAD.shape)
KSPACE = with_complex_noise(centred_fft(MAPS * HEAD), 0.002)


def header(encoded=(32, 32, 64, 64), recon=None, trajectory="cartesian", more=""):
    def space(name, x, y, width, height):
        matrix = f"<matrixSize><x>{x}</x><y>{y}</y><z>1</z></matrixSize>"
        field = f"<fieldOfView_mm><x>{width}</x><y>{height}</y><z>4</z></fieldOfView_mm>"
        return f"<{name}>{matrix}{field}</{name}>"

    spaces = space("encodedSpace", *encoded) + space("reconSpace", *(recon or encoded))
    return (
        f'<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>{spaces}'
        f"<trajectory>{trajectory}</trajectory>{more}</encoding></ismrmrdHeader>"
    )


def line(samples, row, points=None, flag=None, counters=(), **fields):
    points = None if points is None else np.ascontiguousarray(points, np.float32)
    fields.setdefault("center_sample", samples.shape[1] // 2)
    one = ismrmrd.Acquisition.from_array(np.ascontiguousarray(samples, "c8"), points, **fields)
    for name, value in {"kspace_encode_step_1": row, **dict(counters)}.items():
        setattr(one.idx, name, value)
    if flag:
        one.set_flag(flag)
    return one


def write(path, xml, lines):
    with ismrmrd.File(path, "w") as file:
        file["dataset"].acquisitions = list(lines)
    with h5py.File(path, "a") as file:
        file["dataset"].create_dataset("xml", data=[xml], dtype=h5py.string_dtype())
    return path


def reconstructed(source, name, *options):
    target = source.with_name(name)
    assert main(["reconstruct", str(source), "-o", str(target), *map(str, options)]) == 0
    return target


def dimensions(path):
    return [int(word) for word in path.with_suffix(".hdr").read_text().split()[2:]]


def test_interleaved_oblique_slices_lie_where_they_were_measured(tmp_path):
    read, phase, normal = Rotation.from_euler("xyz", (20, -15, 30), degrees=True).as_matrix().T
    middle, lines = np.array([5.0, -12, 30]), []
    for repetition, number in np.ndindex(2, 5):
        depth, image = (0, 2, 4, 1, 3)[number], 0.2 * HEAD
        image[9, 27] = 5 if depth == 3 else 0.2
        place = {"position": tuple(middle + 5 * depth * normal), "slice_dir": tuple(normal)}
        place |= {"read_dir": tuple(read), "phase_dir": tuple(phase)}
        counters = {"slice": number, "repetition": repetition}
        lines += [
            line(x[None], k, counters=counters, **place) for k, x in enumerate(centred_fft(image))
        ]
    source = write(tmp_path / "a.h5", header(), lines)
    file = nibabel.load(reconstructed(source, "a.nii"))
    assert file.shape == (32, 32, 5, 2)
    np.testing.assert_allclose(file.header.get_zooms()[:3], (2, 2, 5), atol=1e-4)
    marker = np.unravel_index(file.get_fdata()[..., 1].argmax(), file.shape[:3])
    left_posterior_superior = middle + 15 * normal + 2 * (27 - 16) * read + 2 * (9 - 16) * phase
    assert left_posterior_superior[0] > 20
    found = nibabel.affines.apply_affine(file.affine, marker)
    np.testing.assert_allclose(found, left_posterior_superior * (-1, -1, 1), atol=0.01)
    assert dimensions(reconstructed(source, "a.cfl")) == [32, 32, *[1] * 8, 2, 1, 1, 5]


def test_an_unknown_orientation_is_not_claimed(tmp_path):
    source = write(tmp_path / "a.h5", header(), (line(KSPACE[:, k], k) for k in range(32)))
    found = nibabel.load(reconstructed(source, "a.nii")).header
    assert (found["qform_code"], found["sform_code"], found.get_zooms()) == (0, 0, (2, 2, 4))


@pytest.mark.parametrize(
    ("encoded", "recon", "shape"),
    [
        ((64, 37, 28, 16.23), (32, 32, 14, 14), (32, 32)),  # fastMRI's knee, a tenth of its size
        ((32, 24, 64, 64), (32, 32, 64, 64), (32, 32)),  # 75% phase resolution
        ((32, 40, 64, 80), (32, 32, 64, 64), (32, 32)),  # phase oversampling
    ],
)
def test_the_result_is_on_the_recon_space(tmp_path, encoded, recon, shape):
    places = [
        (np.arange(n) - n // 2) * field / n
        for n, field in zip(encoded[:2], encoded[2:], strict=True)
    ]
    x, y = np.ix_(*(place / recon[2] for place in places))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["kspace"] = centred_fft(np.exp(-((x - 0.25) ** 2 + (y + 0.125) ** 2) / 0.01))[None]
        file["ismrmrd_header"] = header(encoded, recon)
    image = abs(np.load(reconstructed(tmp_path / "a.h5", "a.npy"))[0])
    assert image.shape == shape
    assert np.unravel_index(image.argmax(), shape) == (24, 12)


def test_a_separate_reference_scan(tmp_path):
    reference = centred_fft(MAPS * (HEAD > 0))
    lines = [
        line(reference[:, k], k, flag=ismrmrd.ACQ_IS_PARALLEL_CALIBRATION) for k in range(8, 24)
    ]
    lines += [line(KSPACE[:, k], k) for k in range(0, 32, 2)]
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    image = np.load(reconstructed(write(tmp_path / "a.h5", header(more=mode), lines), "a.npy"))
    assert tv.metrics.snr(HEAD, abs(image)) > 22


@pytest.mark.parametrize(("name", "unit"), [("Cartesian", None), ("cartesian", 32), ("other", 1)])
def test_what_lies_on_the_grid_is_cartesian(tmp_path, name, unit):
    points = [
        unit and np.column_stack([np.arange(32), np.full(32, k)]) / unit - 16 / unit
        for k in range(32)
    ]
    lines = (line(KSPACE[:, k], k, points[k]) for k in range(32))
    scan = tv.io.read_kspace(write(tmp_path / "a.h5", header(trajectory=name), lines))
    assert scan.trajectory is None
    np.testing.assert_array_equal(scan.data, KSPACE)


def test_an_asymmetric_echo_as_long_as_the_matrix(tmp_path):
    echoes = np.pad(KSPACE[..., 8:], [(0, 0), (0, 0), (0, 8)], constant_values=1e-3)
    lines = (line(echoes[:, k], k, center_sample=8) for k in range(32))
    scan = tv.io.read_kspace(write(tmp_path / "a.h5", header(), lines))
    np.testing.assert_array_equal(scan.data[..., 8:], KSPACE[..., 8:])
    assert not scan.mask[:, :8].any()


def test_bart_s_dimensions_come_back_and_its_maps_are_read(tmp_path):
    last = np.moveaxis(KSPACE, 0, -1)[None]
    series = last.reshape(*last.shape, *[1] * 10) * np.reshape([1, 2], (2, 1, 1, 1)) * [1, 3, 5]
    tv.io.write_cfl(tmp_path / "k.cfl", series)
    tv.io.write_cfl(tmp_path / "m.cfl", np.stack([np.moveaxis(MAPS, 0, -1), 0 * last[0]], -1)[None])
    target = reconstructed(tmp_path / "k.cfl", "u.cfl", "--sensitivities", tmp_path / "m.cfl")
    assert dimensions(target) == [1, 32, 32, *[1] * 7, 2, 1, 1, 3]
    assert tv.metrics.snr(10 * HEAD, tv.io.read_kspace(target).data[..., 1, 2]) > 35


def test_spokes_from_ismrmrd(tmp_path):
    image = HEAD * np.linspace(0.5, 1, 32)
    points = tv.sampling_trajectory(HEAD.shape, 0.6)
    samples = simulation.along(MAPS * image, points, 0.002)
    stored = np.pad(points[..., ::-1] / 32, [(0, 0), (0, 0), (0, 1)], constant_values=1)
    lines = (line(samples[:, k], k, stored[k]) for k in range(len(points)))
    xml = header((64, 32, 128, 64), (32, 32, 64, 64), "radial")
    source = write(tmp_path / "a.h5", xml, lines)
    assert "±0.5" in str(tv.io.read_kspace(source).findings[0])
    assert tv.metrics.snr(image, abs(np.load(reconstructed(source, "a.npy")))) > 22


def test_radial_cfl_asks_for_its_trajectory_and_is_binned(tmp_path, capsys):
    def as_bart(values):
        return np.moveaxis(values, (-1, -2), (0, 1))

    main(
        ["mask", "32", "32", "--pattern", "golden_angle", "--rate", "1", "-o", f"{tmp_path}/t.cfl"]
    )
    assert dimensions(tmp_path / "t.cfl") == [3, 64, 50]
    samples = simulation.along(MAPS * HEAD, tv.sampling_trajectory(HEAD.shape, 1), 0.002)
    tv.io.write_cfl(source := tmp_path / "k.cfl", as_bart(samples)[None])
    with pytest.raises(tv.InputError, match="trajectory is missing"):
        tv.io.read_kspace(source)
    assert main(["reconstruct", str(tmp_path / "k"), "-o", str(tmp_path / "u.cfl")]) == 1
    assert "; see" not in capsys.readouterr().out  # nothing was written
    options = "--trajectory", tmp_path / "t", "--spokes-per-frame", 16  # as BART names files
    target = reconstructed(source, "u.cfl", *options)
    assert "left out: 2." in capsys.readouterr().err
    assert dimensions(target) == [32, 32, *[1] * 8, 3]
    assert tv.metrics.snr(HEAD, abs(tv.io.read_kspace(target).data[..., 1])) > 22
    assert main(["run", f"{target}.recipe.json", str(source), "-o", f"{tmp_path}/v.cfl"]) == 0
    assert (tmp_path / "v.cfl").read_bytes() == target.read_bytes()
    np.save(tmp_path / "k_traj.npy", tv.sampling_trajectory(HEAD.shape, 1).swapaxes(0, 1))
    assert tv.io.read_kspace(source).shape == (32, 32)


def stack_of_stars():
    """A volume of 4 planes; its samples as (coil, partition, spoke, sample); and their points."""
    volume = HEAD * np.array([1, 0.9, 0.7, 0.8])[:, None, None]
    spokes = tv.sampling_trajectory(HEAD.shape, 0.5)
    planes = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(volume, 0), axis=0, norm="ortho"), 0)
    samples = np.stack([simulation.along(MAPS * plane, spokes, 0.002) for plane in planes], 1)
    points = np.array([np.insert(spokes, 2, z, axis=-1) for z in range(-2, 2)])
    return volume, samples, points


@pytest.mark.parametrize("ending", ["h5", "cfl", "npy"])
def test_a_stack_of_stars_needs_no_options(tmp_path, ending):
    volume, samples, points = stack_of_stars()
    source = tmp_path / f"k.{ending}"
    if ending == "h5":
        lines = (
            line(samples[:, z, k], k, points[z, k, :, 1::-1], None, {"kspace_encode_step_2": z})
            for z, k in np.ndindex(points.shape[:2])
        )
        write(source, header(trajectory="radial").replace("<z>1<", "<z>4<"), lines)
    elif ending == "cfl":  # the partitions follow one another among the spokes
        tv.io.write_cfl(source, samples.reshape(len(MAPS), -1, 64).T[None])
        tv.io.write_cfl(tmp_path / "traj.cfl", points.reshape(-1, 64, 3).T)
    else:  # as many coils as partitions
        np.save(source, samples)
        np.save(tmp_path / "traj.npy", points)
    found = abs(np.load(reconstructed(source, "u.npy")))
    assert tv.metrics.snr(volume, found if ending == "h5" else np.moveaxis(found, -1, 0)) > 20


@pytest.mark.parametrize("options", [(), ("--coil-axis", 0), ("--shape", 32, 32)])
def test_a_stack_of_stars_on_the_spokes_of_one_plane(tmp_path, capsys, options):
    volume, samples, points = stack_of_stars()
    np.save(source := tmp_path / "k.npy", samples)
    np.save(tmp_path / "traj.npy", points[0, ..., :2])
    assert tv.metrics.snr(volume, abs(np.load(reconstructed(source, "u.npy", *options)))) > 20
    assert "Axis 1 of the samples peaks at its centre" in capsys.readouterr().err


@pytest.mark.parametrize("kept", [[0, 1, 2, 3], [0, 2, 3]])
def test_a_stack_is_gridded_whether_or_not_it_is_full(kept):
    volume, samples, points = stack_of_stars()
    along = {"trajectory": points[kept], "shape": (32, 32, 4), "coil_axis": 0}
    gridded = tv.reconstruct(samples[:, kept], **along, model="zero_filled").data
    assert tv.metrics.snr(np.moveaxis(volume, 0, -1), abs(gridded)) > 10


def test_the_planes_of_a_stack_are_no_batch():
    _, samples, points = stack_of_stars()
    with pytest.raises(tv.InputError, match="Axis 1 holds the planes"):
        tv.reconstruct(samples, trajectory=points, coil_axis=0, batch_axes=(1,))


def test_slices_of_opposite_phase_are_no_coils(tmp_path):
    _, samples, points = stack_of_stars()
    np.save(tmp_path / "k.npy", samples[:, 2] * np.reshape([1, -1, 1], (3, 1, 1, 1)))
    np.save(tmp_path / "traj.npy", points[0, ..., :2])
    assert tv.io.read_kspace(tmp_path / "k.npy").data.shape[:2] == (3, 4)


def test_the_kz_of_a_thin_object_is_found(tmp_path):
    _, samples, points = stack_of_stars()
    along = centred_fft(np.pad(np.ones((4, 1)), [(4, 4), (0, 0)]))[..., None]
    np.save(tmp_path / "k.npy", samples[:, 2:3] * along)
    np.save(tmp_path / "traj.npy", points[0, ..., :2])
    assert tv.io.read_kspace(tmp_path / "k.npy").shape == (12, 32, 32)


@pytest.mark.parametrize("coils", [0, 1])
def test_slices_on_the_same_spokes_stay_slices(tmp_path, coils):
    _, samples, points = stack_of_stars()
    slices = samples[:, 2] * np.reshape([0.1, 0.8, 1, 0.2, 0.1], (5, 1, 1, 1))
    np.save(tmp_path / "k.npy", np.moveaxis(slices, 1, coils))
    np.save(tmp_path / "traj.npy", points[0, ..., :2])
    scan = tv.io.read_kspace(tmp_path / "k.npy")
    assert (scan.shape, scan.batch_axes) == ((32, 32), (0,))
    assert f"Axis {coils} was taken for 4 coils" in str(scan.findings[1])


@pytest.mark.parametrize("field", [(1, 1, 1), (4, 32, 32), (20, 240, 240), (0.02, 0.24, 0.24)])
@pytest.mark.parametrize("shape", [None, (4, 32, 32), (32, 32)])
def test_a_stack_with_kz_first_in_any_unit(tmp_path, field, shape):
    _, samples, points = stack_of_stars()
    np.save(tmp_path / "k.npy", samples)
    np.save(tmp_path / "traj.npy", np.roll(points, 1, -1) / field)
    scan = tv.io.read_kspace(tmp_path / "k.npy", shape=shape)
    wider = 2 if shape is None and field[0] != 1 else 1  # the readout's field of view
    assert (scan.shape, scan.batch_axes) == ((4, 32 * wider, 32 * wider), ())
    expected = np.roll(points, 1, -1) * (1, wider, wider)
    np.testing.assert_allclose(scan.trajectory, expected, atol=1e-3)


@pytest.mark.parametrize(("field", "unit"), [(240, "per millimetre"), (0.24, "per metre")])
def test_a_spiral_in_physical_units_follows_the_header(tmp_path, field, unit):
    along = np.linspace(0, 1, 300)  # its steps grow
    arms = 16 * along * np.exp(2j * np.pi * (2 * along + np.arange(8)[:, None] / 8))
    points = np.stack([arms.real, arms.imag], -1)
    lines = (line(np.ones((1, 300)), k, points[k] / field) for k in range(8))
    xml = header((32, 32, 240, 240), trajectory="spiral")
    scan = tv.io.read_kspace(write(tmp_path / "a.h5", xml, lines))
    np.testing.assert_allclose(scan.trajectory, points[..., ::-1], atol=1e-4)
    assert unit in str(scan.findings[0])


def test_a_trajectory_with_one_coordinate_is_refused(tmp_path):
    np.save(tmp_path / "k.npy", KSPACE)
    np.save(tmp_path / "t.npy", np.ones((32, 32, 1)))
    with pytest.raises(tv.InputError, match=r"\(32, 32, 1\).*2 or 3 coordinates"):
        tv.io.read_kspace(tmp_path / "k.npy", trajectory=tmp_path / "t.npy")


def test_a_cartesian_scan_ignores_a_trajectory_that_happens_to_fit(tmp_path):
    np.save(tmp_path / "k.npy", KSPACE)
    np.save(tmp_path / "traj.npy", tv.sampling_trajectory(HEAD.shape, 1)[:32, ::2])
    assert tv.io.read_kspace(tmp_path / "k.npy").trajectory is None


def test_a_trajectory_without_a_unit_spans_any_shape(tmp_path):
    points = tv.sampling_trajectory(HEAD.shape, 0.2)
    lines = (line(np.ones((1, 64)), k, points[k] / 32) for k in range(len(points)))
    source = write(tmp_path / "a.h5", header(trajectory="radial"), lines)
    scan = tv.io.read_kspace(source, shape=(48, 48))
    np.testing.assert_allclose(scan.trajectory, 1.5 * points[..., ::-1], atol=1e-4)
