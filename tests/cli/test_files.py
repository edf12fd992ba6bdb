"""The command line on small files."""

from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import tifffile

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.io import images
from napari_tv.io.rounding import as_type
from napari_tv.pipeline.image import Image
from tests.exact import centred_fft
from tests.helpers import DISC, blocks, noisy
from tests.processed import magnitude

PLANE = (255 * blocks((24, 26))).clip(0, 255).astype(np.uint8)
SERIES = (1000 * blocks((2, 4, 2, 12, 13)) + 500).astype(np.uint16)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def cli(line):
    return main(line.split())


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "ome.zarr"])
@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_axes_and_voxel_size_are_used_and_kept(flavour, ending):
    if flavour == "imagej":
        how = {"imagej": True, "resolution": (10, 10), "metadata": {"spacing": 0.4, "unit": "um"}}
    else:
        sizes = {
            "PhysicalSizeX": 0.1,
            "PhysicalSizeY": 0.1,
            "PhysicalSizeZ": 400,
            "PhysicalSizeZUnit": "nm",
        }
        how = {"ome": True, "metadata": sizes}
    how["metadata"]["axes"] = "TZCYX"
    tifffile.imwrite("in/a.tif", SERIES, **how)
    assert cli(f"denoise in -o out --weight 80 --tol 1e-6 --format {ending}") == 0
    found = images.read_image(Path(f"out/a.{ending}"))
    assert (found.axes, found.units[-1]) == ("TZCYX", "µm")
    np.testing.assert_allclose(found.spacing, (1, 0.4, 1, 0.1, 0.1))
    np.testing.assert_allclose(
        found.data, tv.denoise(SERIES, 80, batch_axes=(0, 2), spacing=(4, 1, 1), tol=1e-6), atol=0.5
    )


def test_a_mixed_folder_with_one_bad_file(capsys):
    rgba = np.stack([PLANE, PLANE.T[:24, :1] + 0 * PLANE, 255 - PLANE, PLANE // 2], -1)
    iio.imwrite("in/colour.png", rgba)
    np.save("in/plain.npy", PLANE)
    affine = np.array([[0, -2, 0, 5], [1, 0, 0, 7], [0, 0, 3, 9], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.Nifti1Image(SERIES[0, :, 0], affine), "in/scan.nii.gz")
    Path("in/bad.tif").write_bytes(b"no image")
    Path("in/notes.txt").write_text("not for us")
    assert cli("denoise in -o out") == 1
    printed = capsys.readouterr()
    assert "bad.tif" in printed.err
    assert "3 done, 0 done before, 1 failed" in printed.out
    np.testing.assert_array_equal(iio.imread("out/colour.png")[..., 3], rgba[..., 3])
    np.testing.assert_allclose(nibabel.load("out/scan.nii.gz").affine, affine, atol=1e-6)
    assert (
        tv.io.read_recipe("out/plain.npy.recipe.json").parameters["weight"]
        == tv.denoise(PLANE).weight
    )
    assert cli("run out/plain.npy.recipe.json in/plain.npy -o again.npy") == 0
    np.testing.assert_array_equal(np.load("again.npy"), tv.denoise(PLANE))
    assert cli("denoise in/colour.png -o colour.zarr") == 0
    assert images.read_image(Path("colour.zarr")).data.shape == rgba.shape


def test_nothing_is_lost(capsys):
    np.save("in/a.npy", PLANE)
    assert cli("denoise in -o in --overwrite") == 1
    np.testing.assert_array_equal(np.load("in/a.npy"), PLANE)
    assert cli("denoise in -o out --weight 5") == cli("denoise in -o out --weight 5") == 0
    assert "0 done, 1 done before" in capsys.readouterr().out
    assert cli("denoise in -o out --weight 9") == 1
    np.testing.assert_array_equal(np.load("out/a.npy"), tv.denoise(PLANE, 5))
    assert cli("denoise in -o out --weight 9 --overwrite") == 0
    np.testing.assert_array_equal(np.load("out/a.npy"), tv.denoise(PLANE, 9))
    iio.imwrite("in/a.png", PLANE)
    assert cli("denoise in -o other --format tif") == 1
    assert "another input also gives" in capsys.readouterr().err
    assert cli("denoise in -o out --model rof3") == 2


def test_an_input_is_known_under_another_name(capsys):
    np.save("in/a.npy", PLANE)
    Path("link.npy").hardlink_to("in/a.npy")
    assert cli("denoise in/a.npy -o link.npy --overwrite") == 1
    Path("out.zarr").mkdir()
    np.save("out.zarr/inside.npy", PLANE)
    assert cli("denoise out.zarr/inside.npy -o out.zarr --overwrite") == 1
    assert capsys.readouterr().err.count("over an input") == 2


def test_integers_are_rounded_and_clipped():
    image = Image.of(np.array([-20, 0.6, 254.4, 500, np.nan], np.float32))
    assert as_type(image, np.uint8).data.tolist() == [0, 1, 254, 255, 0]


def test_deblur_and_inpaint():
    np.save("a.npy", PLANE)
    np.save("psf.npy", raw := np.pad(tv.psf.gaussian(1), 4) + 0.01)
    iio.imwrite("mask.png", (mask := PLANE > 200) * np.uint8(255))
    assert (
        cli("deblur a.npy -o 1.npy --gaussian 1")
        == cli("deblur a.npy -o 2.npy --psf psf.npy --clean-psf")
        == 0
    )
    np.testing.assert_array_equal(np.load("1.npy"), tv.deblur(PLANE, tv.psf.gaussian(1)))
    np.testing.assert_allclose(np.load("2.npy"), tv.deblur(PLANE, tv.psf.clean(raw)), atol=1e-2)
    assert cli("inpaint a.npy -o 3.npy --mask mask.png --model rof2") == 0
    np.testing.assert_array_equal(np.load("3.npy"), tv.inpaint(PLANE, mask, model="rof2"))
    assert cli("inpaint a.npy -o mask.png --mask mask.png --overwrite") == 1


def test_mask_and_reconstruct():
    tv.io.write_cfl("in/scan.cfl", kspace := centred_fft(PLANE).astype(np.complex64))
    assert cli("mask 24 26 --rate 0.5 --pattern radial -o mask.npy") == 0
    assert cli("mask 24 26 --rate 0.3 -o mask.npy") == 2
    assert cli("reconstruct in -o out --mask mask.npy") == 0
    expected = tv.reconstruct(kspace, tv.sampling_mask((24, 26), 0.5, pattern="radial"))
    np.testing.assert_array_equal(tv.io.read_kspace("out/scan.cfl").data, expected)
    iio.imwrite("a.png", PLANE)
    assert cli("reconstruct a.png -o a.tif --rate 0.5 --real") == 0
    assert tv.metrics.snr(PLANE, tifffile.imread("a.tif")) > 10


def test_with_nothing_given_the_model_is_chosen():
    image = noisy(100 * np.sin(np.indices((96, 96)).sum(axis=0) / 12), 10).astype("f4")
    np.save("in/a.npy", image)
    assert cli("denoise in -o out") == 0
    assert tv.io.read_recipe("out/a.npy.recipe.json").parameters["model"] == "rof2"
    np.testing.assert_array_equal(np.load("out/a.npy"), tv.denoise(image, model="auto"))
    assert cli("denoise in -o weighted --weight 5") == 0
    np.testing.assert_array_equal(np.load("weighted/a.npy"), tv.denoise(image, 5))


def test_a_noise_region_and_rician_noise_are_replayed():
    image = magnitude(np.random.default_rng(0), 100 * DISC, 10)
    np.save("in/a.npy", image)
    np.save("even.npy", DISC)
    assert cli("denoise in -o out --noise-region even.npy --noise-model rician") == 0
    expected = tv.denoise(image, model="auto", noise_region=DISC, noise_model="rician")
    np.testing.assert_array_equal(np.load("out/a.npy"), expected)
    assert cli("run out/a.npy.recipe.json in -o again") == 0
    np.testing.assert_array_equal(np.load("again/a.npy"), expected)
