"""Hyperstacks come out the same in a widget, in `tv.apply`, in a folder and on the command line."""

import numpy as np
import pytest
import tifffile

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.io import images
from tests.helpers import blocks, noisy

SIZES = {"T": 5, "Z": 6, "C": 2, "Y": 24, "X": 26}
PSF = np.stack(
    [
        tv.psf.gaussian((0.5, 1, 1)),
        np.pad(tv.psf.gaussian((0.5, 0.7, 0.7)), [(0, 0), (1, 1), (1, 1)]),
    ],
    1,
)


def hyperstack(axes):
    """Noise of 1, and in the first frame and channel a bright square under noise of 5."""
    data = noisy(np.full([SIZES[x] for x in axes], 20.0), 1)
    first = data[tuple(0 if x in "TC" else slice(None) for x in axes)]
    first[...] = noisy(first, 5, 1)
    first[..., 8:16, 8:16] += 200
    return data.astype(np.float32)


def write(path, data, axes, *, ome=False):
    path.parent.mkdir(exist_ok=True)
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    metadata = sizes if ome else {"unit": "um", "spacing": 0.3}
    how = {"ome": True, "photometric": "minisblack"} if ome else {"imagej": True}
    tifffile.imwrite(path, data, resolution=(10, 10), metadata={"axes": axes, **metadata}, **how)
    return path


def roles_of(axes):
    roles = {"spacing": [0.3 if x == "Z" else 0.1 for x in axes if x in "ZYX"]}
    roles |= {"separate_axis": axes.index("C")} if "C" in axes else {}
    return roles | {"batch_axes": [k for k, x in enumerate(axes) if x == "T"]}


TOOLS = {
    "denoise": ("Denoise", {"model": "auto"}, ["--model", "auto"]),
    "deblur": ("J-variant deblurring", {"psf": "psf"}, ["--psf", "psf.tif"]),
    "inpaint": ("Inpainting", {"mask": "nan", "grow": 1}, ["--grow", "1"]),
    "reconstruct": (
        "CS-MRI reconstruction",
        {"mask": {"rate": 0.2}, "real": True},
        ["--rate", "0.2", "--real"],
    ),
}


@pytest.mark.parametrize(
    ("task", "axes", "ome"),
    [
        *((task, "ZCYX", False) for task in TOOLS),
        ("denoise", "CYX", True),
        ("denoise", "TYX", False),
        ("denoise", "TZCYX", True),
    ],
)
def test_one_result_by_every_way(viewer, tool, run, finish, tmp_path, monkeypatch, task, axes, ome):
    monkeypatch.chdir(tmp_path)
    data, (name, keywords, flags) = hyperstack(axes), TOOLS[task]
    if task == "inpaint":
        data[2, :, 8, 9] = np.nan
    (layer,) = viewer.open(write(tmp_path / "raw/a.tif", data, axes, ome=ome))
    panel, rows = tool(name), {"scope": "all"}
    if task == "deblur":
        (psf,) = viewer.open(write(tmp_path / "psf.tif", PSF.astype(np.float32), "ZCYX"))
        keywords = {"psf": psf}
        rows |= keywords | {"clean_psf": False}
    if task == "reconstruct":
        rows["real"] = True
    run(panel, layer=layer, **rows | ({"grow": 1} if task == "inpaint" else {}))
    shown = panel.result.data
    np.testing.assert_array_equal(tv.apply(viewer, layer, task, **keywords), shown)
    panel.folder.apply(tmp_path / "raw", tmp_path / "folder")
    assert "1 done" in finish(panel)
    assert main([task, "raw", "-o", "command", *flags]) == 0
    for folder in ("folder", "command"):
        with tifffile.TiffFile(f"{folder}/a.tif") as file:
            assert file.series[0].axes == axes
            np.testing.assert_array_equal(file.asarray(), shown)
    if task == "denoise":
        np.testing.assert_array_equal(shown, tv.denoise(data, model="auto", **roles_of(axes)))
        assert "Axes from the file. Voxel size" in panel.fields["source"].value
    if task == "deblur":
        expected = tv.deblur(data, [PSF[:, 0], PSF[:, 1]], **roles_of(axes))
        np.testing.assert_allclose(shown, expected, atol=1e-2)
    second = shown[tuple(-1 if x in "TC" else slice(None) for x in axes)]
    assert abs(second[..., 8:16, 8:16].mean() - 20) < 0.5  # no ghost of the square


def test_a_form_for_one_stack_takes_each_files_own_axes(viewer, tool, finish, tmp_path):
    viewer.add_image(hyperstack("ZYX"))
    data, panel = hyperstack("ZCYX"), tool("ROF1 denoising")
    write(tmp_path / "raw/a.tif", data, "ZCYX")
    panel.folder.apply(tmp_path / "raw", tmp_path / "out")
    finish(panel)
    expected = tv.denoise(data, **roles_of("ZCYX"))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/a.tif"), expected)
    form = {"model": "rof1", "scope": "all", "batch_axes": []}  # as release 0.1.0 had it
    stored = tv.io.Recipe("denoise", form)
    tv.io.write_recipe(tmp_path / "old.json", stored)
    main(["run", *(str(tmp_path / x) for x in ("old.json", "raw")), "-o", str(tmp_path / "old")])
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "old/a.tif"), expected)


def test_a_short_axis_is_not_smoothed_along_unless_the_user_says_so(viewer, tool, run):
    data = blocks((3, 20, 20))
    viewer.add_image(data)
    panel = tool("ROF1 denoising")
    assert "a guess" in panel.fields["source"].value
    run(panel, weight=0.1)
    np.testing.assert_array_equal(panel.result, tv.denoise(data, 0.1, batch_axes=[0]))
    assert panel.result.weight == 0.1
    run(panel, axes="ZYX", spacing=[2, 1, 1])
    np.testing.assert_array_equal(panel.result, tv.denoise(data, 0.1, spacing=(2, 1, 1)))
    assert panel.fields["source"].value == "Axes from your choice. Voxel size from your choice."


def test_labels_and_scale_come_before_the_header_and_results_inherit(viewer, tmp_path):
    data = hyperstack("ZCYX")
    (layer,) = viewer.open(write(tmp_path / "a.tif", data, "ZCYX"), name="a")
    tv.apply(viewer, layer, "denoise", weight=0)
    again = tv.apply(viewer, viewer.layers["a ROF1"], "denoise", weight=1).parameters
    assert {name: again[name] for name in roles_of("ZCYX")} == roles_of("ZCYX")
    layer.scale, layer.axis_labels = (1, 5, 2, 2), ("t", "z", "y", "x")
    found = tv.apply(viewer, layer, "denoise", weight=1).parameters
    assert (found["batch_axes"], found["spacing"]) == ([0], [5, 2, 2])


@pytest.mark.parametrize("blending", ["additive", "translucent"])
def test_one_run_restores_every_channel_layer(viewer, tool, run, tmp_path, blending):
    data = hyperstack("ZCYX")
    path = write(tmp_path / "a.tif", data, "ZCYX")
    layers = viewer.open(path, channel_axis=1, name=["red", "green"], blending=blending)
    (psf,) = viewer.open(write(tmp_path / "psf.tif", PSF.astype(np.float32), "ZCYX"))
    panel = tool("J-variant deblurring")
    status = run(panel, layer=layers[1], psf=psf, clean_psf=False)
    assert "red: Weight" in status
    for k, name in enumerate(("red", "green")):
        alone = tv.deblur(data[:, k], PSF[:, k], spacing=(3, 1, 1))
        np.testing.assert_allclose(viewer.layers[f"{name} J deblurred"].data, alone, atol=1e-2)
    run(panel, weight=[0.5, 2])
    assert [result.weight for result in panel.results] == [0.5, 2]
    run(panel, channels=False)
    assert [result.weight for result in panel.results] == [2]


def test_a_psf_with_other_channels_is_refused(viewer, tmp_path, capsys):
    three = write(tmp_path / "psf.tif", PSF[:, [0, 1, 1]].astype(np.float32), "ZCYX")
    path = write(tmp_path / "a.tif", hyperstack("ZCYX"), "ZCYX")
    words = "The PSF has 3 channels, but the image has 2"
    with pytest.raises(tv.InputError, match=words):
        tv.apply(viewer, *viewer.open(path), "deblur", psf=viewer.open(three)[0])
    assert main(["deblur", str(path), "-o", str(tmp_path / "b.tif"), "--psf", str(three)]) == 1
    assert words in capsys.readouterr().err


def test_the_preview_and_the_sweep_show_the_channel_on_screen(viewer, tool, qtbot, finish):
    data = hyperstack("CYX")
    viewer.add_image(data, name="a", axis_labels=("c", "y", "x"))
    viewer.dims.set_current_step(0, 1)
    panel = tool("Denoise")
    panel.fields["live"].value = True
    qtbot.waitUntil(lambda: not panel.preview.busy, timeout=120_000)
    alone = tv.denoise(data[1], model="auto")
    np.testing.assert_allclose(viewer.layers["a preview"].data[0], alone, atol=0.05)
    panel.fields["sweep"].widget.native.click()
    finish(panel)
    np.testing.assert_allclose(viewer.layers["a denoised sweep"].data[4, 0], alone, atol=0.05)
    viewer.dims.set_current_step(0, 6)
    panel.fields["adopt"].widget.native.click()  # the other channel needs another weight
    assert (panel.fields["weight"].value, panel.fields["smoothing"].value) == ("auto", 2)


def test_channels_in_tiles(tmp_path):
    data = hyperstack("ZCYX")
    path, out = write(tmp_path / "a.tif", data, "ZCYX"), tmp_path / "a.ome.zarr"
    assert (
        main(["denoise", str(path), "-o", str(out), "--model", "auto", "--bad-pixels", "hot"]) == 0
    )
    expected = tv.denoise(data, model="auto", **roles_of("ZCYX"))
    np.testing.assert_allclose(images.read_image(out).data, expected, atol=0.05)
    used = tv.io.read_recipe(f"{out}.recipe.json").parameters
    assert used["weight"] == list(expected.weight)
