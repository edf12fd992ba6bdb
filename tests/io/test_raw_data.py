"""Raw data as scanners and researchers write them."""

import ctypes
import struct

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
import scipy.io
from twixtools import mdh_def

import napari_tv as tv
from napari_tv.core.mri import fourier, simulation
from napari_tv.viewer.files.scans import kspace_reader
from tests.exact import centred_fft
from tests.helpers import coil_maps, with_complex_noise
from tests.io.test_scanners import (
    HEAD,
    KSPACE,
    MAPS,
    header,
    line,
    reconstructed,
    stack_of_stars,
    write,
)

AXIAL = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}


def made_by(vendor):
    system = f"<acquisitionSystemInformation><systemVendor>{vendor}</systemVendor>"
    return header().replace("<encoding>", f"{system}</acquisitionSystemInformation><encoding>")


def brightest(path):
    """Return the place of a NIfTI file's brightest voxel, in LPS."""
    file = nibabel.load(path)
    place = np.unravel_index(file.get_fdata().argmax(), file.shape)
    return nibabel.affines.apply_affine(file.affine, (*place, 0)[:3]) * (-1, -1, 1)


def test_siemens_needs_the_forward_transform_and_other_makers_claim_no_orientation(tmp_path):
    image = 0.2 * HEAD
    image[16 + 6, 16 + 12] = 5
    lines = [line(x[None], k, **AXIAL) for k, x in enumerate(centred_fft(image).conj())]
    source = write(tmp_path / "a.h5", made_by("SIEMENS"), lines)
    np.testing.assert_allclose(brightest(reconstructed(source, "a.nii")), (24, 12, 0), atol=0.01)
    source = write(tmp_path / "b.h5", made_by("Philips"), lines)
    assert tv.io.read_kspace(source).header.to_world is None


@pytest.mark.parametrize(
    ("place", "value", "name"),
    [
        ("trajectoryDescription identifier", "ConventionalEPI", "EPI"),
        ("parallelImaging multiband multiband_factor", 2, "multiband"),
    ],
)
def test_what_cannot_be_reconstructed_is_refused_by_name(tmp_path, place, value, name):
    more = value
    for tag in reversed(place.split()):
        more = f"<{tag}>{more}</{tag}>"
    source = write(tmp_path / "a.h5", header(more=more), [line(KSPACE[:, 0], 0)])
    with pytest.raises(tv.InputError, match=name):
        tv.io.read_kspace(source)


def test_user_counters_keep_images_apart(tmp_path):
    lines = [line((1 + user) * KSPACE[:, k], k) for user, k in np.ndindex(2, 32)]
    for k, one in enumerate(lines):
        one.idx.user[3] = k // 32
    scan = tv.io.read_kspace(write(tmp_path / "a.h5", header(), lines))
    np.testing.assert_array_equal(scan.data, np.array([KSPACE, 2 * KSPACE], "c8"))
    for k, one in enumerate(lines):
        one.idx.user[3] = k
    scan = tv.io.read_kspace(write(tmp_path / "b.h5", header(), lines[:32]))
    assert scan.batch_axes == ()
    assert "ignored" in str(scan.findings[0])


def test_the_last_dataset_is_the_scan_and_an_earlier_one_gives_the_noise(tmp_path):
    noise = with_complex_noise(np.zeros((len(MAPS), 200), complex), 1)
    write(tmp_path / "n.h5", header(), [line(noise, 0, flag=ismrmrd.ACQ_IS_NOISE_MEASUREMENT)])
    write(tmp_path / "a.h5", header(), (line(KSPACE[:, k], k) for k in range(32)))
    with h5py.File(tmp_path / "a.h5", "a") as file, h5py.File(tmp_path / "n.h5") as first:
        file.move("dataset", "dataset_10")
        first.copy("dataset", file, "dataset_9")
    scan = tv.io.read_kspace(tmp_path / "a.h5")
    np.testing.assert_array_equal(scan.data, KSPACE)
    assert scan.noise_covariance.shape == (len(MAPS),) * 2
    assert str(scan.findings[0]) == "The scan is dataset_10; the file also holds dataset_9."


@pytest.mark.parametrize(("first", "junk"), [(0, 2), (9, 0), (9, 3), (16, 0)])
def test_the_indices_turn_with_a_line(tmp_path, first, junk):
    def stored(k):
        samples, centre = KSPACE[:, k, first:], 16 - first
        if is_reversed := k % 2:
            samples, centre = samples[:, ::-1], 15
        samples = np.pad(samples, [(0, 0), (junk, 0)], constant_values=99)
        flag = ismrmrd.ACQ_IS_REVERSE if is_reversed else None
        return line(samples, k, flag=flag, center_sample=centre + junk, discard_pre=junk)

    lines = [*map(stored, range(32)), line(KSPACE[:, 0], 40)]
    scan = tv.io.read_kspace(write(tmp_path / "a.h5", header(), lines))
    np.testing.assert_array_equal(scan.data[..., first:], KSPACE[..., first:])
    assert not scan.mask[:, :first].any()
    assert [x.kind for x in scan.findings] == ["lines_outside"]


def test_a_centre_that_was_left_empty_is_the_middle(tmp_path):
    lines = (line(KSPACE[:, k], k, center_sample=0) for k in range(32))
    scan = tv.io.read_kspace(write(tmp_path / "a.h5", header(), lines))
    np.testing.assert_array_equal(scan.data, KSPACE)


def test_an_oversampled_slab_of_stars_is_cropped(tmp_path):
    points, slab = tv.sampling_trajectory(HEAD.shape, 0.4), np.zeros((12, 1, 32, 32), "c8")
    slab[4:8] = HEAD
    samples = [simulation.along(x, points, 0) for x in fourier.to_kspace(slab, [0])]
    lines = (
        line(samples[z][:, k], k, points[k, :, ::-1], None, {"kspace_encode_step_2": z})
        for z, k in np.ndindex(12, len(points))
    )
    xml = header(trajectory="radial").replace("<z>1<", "<z>12<", 1).replace("<z>4<", "<z>60<", 1)
    xml = xml.replace("<z>1<", "<z>8<").replace("<z>4<", "<z>40<")
    source = write(tmp_path / "a.h5", xml, lines)
    found = abs(np.load(reconstructed(source, "a.npy", "--weight", 0.01, "--tol", 0.05)))
    assert (found.sum(axis=(1, 2)) > HEAD.sum() / 2).tolist() == [0, 0, 1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize("count", [2, 3])
def test_a_few_spokes_from_bart(tmp_path, count):
    points = tv.sampling_trajectory(HEAD.shape, 1)[:count]
    samples = simulation.along(MAPS * HEAD, points, 0)
    tv.io.write_cfl(tmp_path / "k.cfl", samples.T[None])
    with pytest.raises(tv.InputError, match="trajectory is missing"):
        tv.io.read_kspace(tmp_path / "k.cfl")
    tv.io.write_cfl(tmp_path / "traj.cfl", np.pad(points, [(0, 0), (0, 0), (0, 1)]).T)
    scan = tv.io.read_kspace(tmp_path / "k.cfl", shape=(32, 32))
    np.testing.assert_allclose(scan.trajectory, points.swapaxes(0, 1), atol=1e-5)
    assert np.isfinite(tv.reconstruct(scan).data).all()


@pytest.mark.parametrize("coils", [2, 8, 40])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_coils_are_found_on_any_axis(tmp_path, coils, axis):
    strengths = np.random.default_rng(0).lognormal(0, 1, (coils, 1, 1))
    np.save(tmp_path / "k.npy", np.moveaxis(KSPACE[0] * strengths, 0, axis))
    for given in ({}, {"coil_axis": axis}):
        scan = tv.io.read_kspace(tmp_path / "k.npy", **given)
        assert (scan.coil_axis, scan.batch_axes) == (axis, ())


def test_a_volume_is_found_and_the_user_can_name_the_axes(tmp_path):
    volume = MAPS[:, None] * HEAD * np.hanning(16)[:, None, None]
    np.save(source := tmp_path / "k.npy", fourier.to_kspace(volume, (1, 2, 3)))
    assert tv.io.read_kspace(source).axes == "CKKK"
    assert tv.io.read_kspace(source, kspace_axes="zckk").axes == "ZCKK"
    assert np.load(reconstructed(source, "u.npy", "--kspace-axes", "TCKK")).shape == (4, 32, 32)
    with pytest.raises(tv.InputError, match="Give each axis a letter"):
        tv.io.read_kspace(source, kspace_axes="CKK")


def test_a_stack_of_stars_with_named_axes(tmp_path):
    _, samples, points = stack_of_stars()
    np.save(tmp_path / "k.npy", samples)
    np.save(tmp_path / "traj.npy", points[0, ..., :2])
    for letters in (None, "CKKK"):
        scan = tv.io.read_kspace(tmp_path / "k.npy", kspace_axes=letters)
        assert (scan.shape, scan.header.stored_axes) == ((4, 32, 32), "CKKK")


@pytest.mark.parametrize("form", ["complex", "real", "apart", "struct"])
def test_a_spiral_in_a_mat_file(tmp_path, form):
    along = np.linspace(0, 1, 90) ** 0.5  # its samples are farther apart than its turns
    arms = 0.5 * along * np.exp(2j * np.pi * (4 * along + np.arange(4)[:, None] / 4))
    points = np.stack([arms.real, arms.imag], -1)
    samples = simulation.along(MAPS * HEAD, 32 * points, 0).T
    content = {
        "complex": {"data": samples, "k": arms.T, "w": abs(arms.T)},
        "real": {"y": samples, "coords": points.T},
        "apart": {"data": samples, "kx": arms.real.T, "ky": arms.imag.T},
        "struct": {"scan": {"raw": samples, "path": arms.T}},
    }
    scipy.io.savemat(tmp_path / "a.mat", content[form])
    scan = tv.io.read_kspace(tmp_path / "a.mat", shape=(32, 32))
    np.testing.assert_allclose(scan.trajectory, 32 * points.swapaxes(0, 1), atol=0.3)
    assert scan.header.stored_axes == "KKC"


def test_a_spiral_s_turns_set_its_field_of_view():
    along = np.linspace(0, 1, 300) ** 0.5
    arms = 0.5 * along * np.exp(2j * np.pi * (4 * along + np.arange(8)[:, None] / 8))
    points = np.stack([arms.real, arms.imag], -1)
    found = tv.reconstruct(np.ones((8, 300), "c8"), trajectory=points, model="zero_filled")
    assert 62 <= len(found.data) <= 68  # 32 turns; the readout alone would give 48


def test_an_ambiguous_file_asks(tmp_path):
    scipy.io.savemat(source := tmp_path / "a.mat", {"before": KSPACE, "after": 2 * KSPACE})
    with pytest.raises(tv.InputError, match=r"\['before', 'after'\]"):
        tv.io.read_kspace(source)
    image = np.load(reconstructed(source, "u.npy", "--variable", "after"))
    assert tv.metrics.snr(2 * HEAD, abs(image)) > 25
    np.save(tmp_path / "thin.npy", KSPACE[:2, 16])
    with pytest.raises(tv.InputError, match="say so as kspace_axes"):
        tv.io.read_kspace(tmp_path / "thin.npy")


def measurement(lines, **settings):
    """Return a Siemens measurement of (samples, flags, counters), with a field of 64 mm."""
    slab = "sSliceArray.asSlice[0]"
    settings = {
        "sKSpace.lBaseResolution": 32,
        f"{slab}.dReadoutFOV": 64,
        f"{slab}.dPhaseFOV": 64,
        f"{slab}.dThickness": 20,
    } | settings
    protocol = "".join(f"{name} = {value}\n" for name, value in settings.items())
    texts = {
        "Config": '<ParamString."PatientName">  { "Secret" }',
        "MeasYaps": f"### ASCCONV BEGIN ###\n{protocol}\n### ASCCONV END ###",
    }
    head = b"".join(
        f"{k}\0".encode() + struct.pack("<I", len(x)) + x.encode() for k, x in texts.items()
    )
    blocks = [struct.pack("<II", len(head) + 8, len(texts)), head]
    for samples, flags, counters in lines:
        own = mdh_def.Scan_header(SamplesInScan=samples.shape[1], UsedChannels=len(samples))
        own.EvalInfoMask = sum(1 << mdh_def.mask_id.index(flag) for flag in flags)
        own.CenterCol, own.CenterLin = samples.shape[1] // 2, 16
        own.CenterPar = counters.pop("middle", 0)
        own.SliceData.Quaternion[:] = 0.5**0.5, 0, 0, 0.5**0.5
        for name, value in counters.items():
            setattr(own.Counter, name, value)
        rim = bytes(ctypes.sizeof(mdh_def.Channel_header))
        data = b"".join(rim + row.astype("<c8").tobytes() for row in samples)
        own.FlagsAndDMALength = ctypes.sizeof(own) + len(data)
        blocks += [bytes(own), data]
    return b"".join([*blocks, bytes(mdh_def.Scan_header(EvalInfoMask=1))])


def write_dat(path, *measurements):
    table, start = struct.pack("<II", 0, len(measurements)), 10240
    for one in measurements:
        table, start = table + struct.pack("<8xQQ128x", start, len(one)), start + len(one)
    path.write_bytes(table.ljust(10240, b"\0") + b"".join(measurements))
    return path


def as_siemens(images, axes=(-2, -1)):
    """Return k-space with an oversampled readout, for the forward transform."""
    wide = np.pad(images, [(0, 0)] * (images.ndim - 1) + [(16, 16)])
    return with_complex_noise(fourier.to_kspace(wide, axes).conj(), 0.002)


def test_siemens_raw_data_with_noise_and_a_reference(tmp_path, capsys):
    image = 0.3 * HEAD
    image[16 + 4, 16 + 7] = 0.6
    full, reference = as_siemens(MAPS * image), as_siemens(MAPS * (HEAD > 0))
    noise = [(with_complex_noise(0 * full[:, 0], 1), ["NOISEADJSCAN"], {})]
    lines = [(reference[:, k], ["PATREFSCAN"], {"Lin": k}) for k in range(6, 26)]
    lines += [(full[:, k], [], {"Lin": k}) for k in range(0, 32, 2)]
    lines += [(99 + full[:, 0], ["PHASCOR"], {"Lin": 16})]
    scan = measurement(lines, **{"sPat.ucRefScanMode": 4})
    source = write_dat(tmp_path / "a.dat", measurement(noise), scan)
    found = tv.io.read_kspace(source)
    assert (found.grid, found.spacing, found.noise_covariance.shape) == ((32, 32), (2, 2), (4, 4))
    assert tv.metrics.snr(image, abs(tv.reconstruct(found).data)) > 18
    # This quaternion reads from left to right, and steps from front to back.
    np.testing.assert_allclose(brightest(reconstructed(source, "a.nii")), (-14, 8, 0), atol=0.01)
    stored = repr(kspace_reader(str(source))(str(source))), *capsys.readouterr()
    assert "Secret" not in "".join([*stored, (tmp_path / "a.nii.recipe.json").read_text()])


def test_a_siemens_volume_with_slice_oversampling(tmp_path):
    volume = HEAD * np.array([0, 1, 2, 3, 4, 0])[:, None, None]
    full = as_siemens(coil_maps(HEAD.shape)[:, None] * volume, (1, 2, 3))
    lines = [(full[:, z, k], [], {"Lin": k, "Par": z, "middle": 3}) for z, k in np.ndindex(6, 32)]
    settings = {"sKSpace.lImagesPerSlab": 4, "sKSpace.dSliceOversamplingForDialog": 0.5}
    source = write_dat(tmp_path / "a.dat", measurement(lines, **settings))
    assert tv.io.read_kspace(source).spacing == (5, 2, 2)
    assert tv.metrics.snr(volume[1:5], abs(np.load(reconstructed(source, "a.npy")))) > 25


def test_siemens_files_that_are_refused(tmp_path):
    lines = [(x[None], [], {"Lin": k}) for k, x in enumerate(as_siemens(HEAD))]
    for name, value, why in (
        ("sFastImaging.lEPIFactor", 32, "EPI"),
        ("sSliceAcceleration.lMultiBandFactor", 2, "multiband"),
        ("sKSpace.ucTrajectory", 2, "not Cartesian"),
        ("sKSpace.lBaseResolution", 8, "Pulseq"),
    ):
        with pytest.raises(tv.InputError, match=why):
            tv.io.read_kspace(write_dat(tmp_path / "a.dat", measurement(lines, **{name: value})))
    whole = write_dat(tmp_path / "a.dat", measurement(lines)).read_bytes()
    for size in range(10300, len(whole) - 200, 1777):
        for content in (whole[:size], whole[:size].ljust(len(whole), b"\0")):
            (tmp_path / "a.dat").write_bytes(content)
            with pytest.raises(tv.InputError, match="cut short"):
                tv.io.read_kspace(tmp_path / "a.dat")
    (tmp_path / "table.dat").write_text("1 2 3\n")
    assert kspace_reader(str(tmp_path / "table.dat")) is None
