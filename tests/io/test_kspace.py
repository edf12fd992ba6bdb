import h5py
import ismrmrd
import numpy as np
import pytest
import scipy.io
from napari.components import ViewerModel

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.viewer.files.scans import kspace_reader
from tests.exact import centred_fft
from tests.helpers import blocks, coil_maps, head

COILS = (coil_maps((16, 20)) * blocks((16, 20))).astype(np.complex64)
KSPACE = centred_fft(COILS).astype(np.complex64)
OVERSAMPLED = centred_fft(np.pad(COILS, [(0, 0), (0, 0), (10, 10)])).astype(np.complex64)


def header(trajectory="cartesian"):
    def space(name, x):
        matrix = f"<matrixSize><x>{x}</x><y>16</y><z>1</z></matrixSize>"
        field = f"<fieldOfView_mm><x>{2 * x}</x><y>48</y><z>5</z></fieldOfView_mm>"
        return f"<{name}>{matrix}{field}</{name}>"

    return (
        '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        "<subjectInformation><patientName>Private</patientName></subjectInformation>"
        f"<encoding>{space('encodedSpace', 40)}{space('reconSpace', 20)}"
        f"<trajectory>{trajectory}</trajectory></encoding></ismrmrdHeader>"
    )


def write_ismrmrd(path, trajectory="cartesian"):
    with ismrmrd.Dataset(path) as file:
        file.write_xml_header(header(trajectory).encode())
        for flag in (ismrmrd.ACQ_IS_NOISE_MEASUREMENT, ismrmrd.ACQ_IS_NAVIGATION_DATA):
            extra = ismrmrd.Acquisition.from_array(blocks((4, 64)).astype(np.complex64))
            extra.set_flag(flag)
            file.append_acquisition(extra)
        for average, number, line in np.ndindex(2, 2, 15):
            samples = np.ascontiguousarray((1 + number) * OVERSAMPLED[:, line])
            acquisition = ismrmrd.Acquisition.from_array(samples, center_sample=20)
            counters = acquisition.idx
            counters.kspace_encode_step_1, counters.slice, counters.average = line, number, average
            file.append_acquisition(acquisition)
    return path


def test_ismrmrd(tmp_path):
    scan = tv.io.read_kspace(write_ismrmrd(tmp_path / "a.h5"))
    assert (scan.coil_axis, scan.batch_axes, scan.spacing) == (1, (0,), (3, 2))
    np.testing.assert_allclose(scan.data[1, :, :15], 2 * KSPACE[:, :15], atol=1e-5)
    assert scan.mask[:, :15].all()
    assert not scan.mask[:, 15].any()
    assert scan.noise_covariance.shape == (4, 4)
    assert "Private" not in repr(vars(scan))
    with pytest.raises(tv.InputError, match="trajectory is missing"):
        tv.io.read_kspace(write_ismrmrd(tmp_path / "b.h5", "radial"))


def test_fastmri(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["kspace"], file["ismrmrd_header"] = OVERSAMPLED.swapaxes(1, 2)[None], header()
        file["mask"] = np.arange(16) % 2 == 0
    scan = tv.io.read_kspace(tmp_path / "a.h5")
    assert (scan.coil_axis, scan.batch_axes, scan.spacing, scan.mask.mean()) == (
        1,
        (0,),
        (2, 3),
        0.5,
    )
    np.testing.assert_allclose(scan.data[0, ..., ::2], KSPACE.swapaxes(1, 2)[..., ::2], atol=1e-5)


def test_cfl_is_in_fortran_order(tmp_path):
    (tmp_path / "a.hdr").write_text("# Dimensions\r\n6 10 1 2 1 \r\n# Creator\r\nBART\r\n")
    np.arange(120, dtype="<c8").tofile(tmp_path / "a.cfl")
    scan = tv.io.read_kspace(tmp_path / "a.hdr")
    assert (scan.data.shape, scan.coil_axis, scan.data[1, 2, 1]) == ((6, 10, 2), 2, 73)
    tv.io.write_cfl(tmp_path / "b.v1.cfl", scan.data[:, :, None])
    assert (tmp_path / "b.v1.cfl").read_bytes() == (tmp_path / "a.cfl").read_bytes()
    np.testing.assert_array_equal(tv.io.read_kspace(tmp_path / "b.v1.cfl").data, scan.data)


@pytest.mark.parametrize("dimensions", ["6 11", "100000 100000 100000", "6 -10", ""])
def test_a_damaged_cfl_is_named(tmp_path, dimensions):
    (tmp_path / "scan.hdr").write_text(f"# Dimensions\n{dimensions}\n")
    np.zeros(60, "<c8").tofile(tmp_path / "scan.cfl")
    with pytest.raises(tv.InputError, match=r"scan\.hdr"):
        tv.io.read_kspace(tmp_path / "scan.cfl")


def test_mat_and_npy(tmp_path):
    last = np.moveaxis(KSPACE, 0, -1)
    np.save(tmp_path / "first.npy", KSPACE)
    scipy.io.savemat(tmp_path / "old.mat", {"kspace": last, "maps": last, "te": 3.0})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["k0"] = np.ascontiguousarray(last.T).view([("real", "f4"), ("imag", "f4")])
    for name, data, axis in (("first.npy", KSPACE, 0), ("old.mat", last, 2), ("new.mat", last, 2)):
        scan = tv.io.read_kspace(tmp_path / name)
        assert scan.coil_axis == axis
        np.testing.assert_array_equal(scan.data, data)
    assert tv.io.read_kspace(tmp_path / "first.npy", coil_axis=None).batch_axes == (0,)
    ((shown, keywords, _),) = kspace_reader(str(tmp_path / "old.mat"))(str(tmp_path / "old.mat"))
    assert (shown.shape, keywords["rgb"]) == ((16, 20), False)


def test_other_files_are_left_alone(tmp_path):
    np.save(tmp_path / "real.npy", np.eye(4))
    np.save(tmp_path / "pickle.npy", np.array([{}]), allow_pickle=True)
    scipy.io.savemat(tmp_path / "real.mat", {"image": np.eye(4)})
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["image"] = np.eye(4)
    (tmp_path / "analyze.hdr").write_bytes(bytes(348))
    (tmp_path / "damaged.h5").write_bytes(b"nothing")
    for path in tmp_path.iterdir():
        assert kspace_reader(str(path)) is None
        with pytest.raises(tv.InputError, match="pickled" if path.stem == "pickle" else path.name):
            tv.io.read_kspace(path)


def test_what_is_read_goes_to_the_task_as_it_is(tmp_path):
    kspace = centred_fft(coil_maps((32, 32)) * head(32))
    np.save(tmp_path / "k.npy", np.stack([kspace, 2 * kspace]))
    scan, lines = tv.io.read_kspace(tmp_path / "k.npy"), np.arange(32) % 20 != 5
    assert scan.axes == "QCKK"
    expected = tv.reconstruct(scan.data, lines, 0.01, model="rof1", coil_axis=1, batch_axes=[0])
    result = tv.reconstruct(scan, lines, 0.01, model="rof1")
    np.testing.assert_array_equal(result, expected)
    assert result.parameters == expected.parameters
    np.testing.assert_array_equal(tv.reconstruct(scan, lines, **result.parameters), result)
    assert scan.mask.all()


def test_an_image_without_a_mask_is_undersampled_in_files_and_layers_alike(tmp_path, capsys):
    np.save(tmp_path / "a.npy", head(32))
    assert main(["reconstruct", str(tmp_path / "a.npy"), "-o", str(tmp_path / "b.npy")]) == 0
    result = tv.apply(viewer := ViewerModel(), viewer.add_image(head(32)), "reconstruct")
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), result)
    (finding,) = (x for x in result.findings if x.kind == "undersampled")
    assert finding.values == {"rate": 0.2}
    assert str(finding) in capsys.readouterr().err
