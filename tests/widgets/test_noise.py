"""What the denoising tools say and offer when the noise is not white."""

import numpy as np
import pytest

import napari_tv as tv
from napari_tv.core.selection import appraisal
from tests import processed
from tests.helpers import DISC, noisy, rms

BOX = np.array([[100, 100], [150, 150]])


@pytest.fixture
def grainy(viewer):
    return viewer.add_image(processed.blurred_noise(np.random.default_rng(0)).image, name="a")


def test_the_verdict_allows_for_correlation_and_says_when_nothing_went(viewer, grainy, tool, run):
    panel = tool("Denoise")
    assert "removed looks like noise" in run(panel)
    assert "removed looks like noise" in run(panel, model="rof1", weight=15)
    assert "removed holds structure" in run(panel, weight=400)
    assert "nothing was removed" in run(panel, weight=0.05)
    clean = viewer.add_image(processed.STEP)
    assert "nothing was removed" in run(panel, layer=clean, weight=None)


@pytest.mark.parametrize("name", ["Denoise", "J-variant deblurring"])
def test_a_shape_marks_where_the_noise_is_measured(viewer, tool, run, name):
    viewer.add_image(processed.STEP + noisy(0 * DISC, 1) * (12 - 9 * DISC))
    panel = tool(name)
    if "psf" in panel.fields:  # the image is sharp, so none would be found
        panel.fields["psf"].value = "gaussian"
    assert "noise_region" not in panel.keywords()
    run(panel, noise_region=viewer.add_shapes([BOX], shape_type="rectangle"))
    assert panel.result.noise_level == pytest.approx(3, rel=0.05)
    empty = viewer.add_labels(np.zeros(DISC.shape, np.uint8))
    assert '"Noise region" marks 0 usable pixels' in run(panel, noise_region=empty)


def test_a_doubt_widens_the_sweep(viewer, grainy, tool, run, finish, monkeypatch):
    monkeypatch.setattr(appraisal, "_WORTH_A_WARNING", -1)
    panel = tool("ROF1 denoising")
    status = run(panel)
    assert all(words in status for words in ("unsure", "Noise region"))
    assert any("Sweep the weight" in remark.actions for remark in panel.runner.status.remarks)
    panel.fields["sweep"].widget.native.click()
    finish(panel)
    viewer.dims.set_current_step(0, len(viewer.layers["a ROF1 sweep"].data) - 1)
    panel.fields["adopt"].widget.native.click()
    assert panel.fields["weight"].value == pytest.approx(32 * panel.result.weight, rel=0.01)
    slider = panel.fields["smoothing"].slider
    slider.setValue(slider.maximum())
    assert panel.fields["smoothing"].value == 32


def test_the_rician_model_is_suggested_and_used(viewer, tool, run):
    image = processed.magnitude(np.random.default_rng(0), 100 * DISC, 10)
    viewer.add_image(image, name="a")
    panel = tool("Denoise")
    assert "noise_model" not in panel.keywords()
    assert 'choose "Rician"' in run(panel)
    status = run(panel, noise_model="rician")
    assert "Took away the floor" in status
    assert "looks like noise" in status
    np.testing.assert_array_equal(
        panel.result, tv.denoise(image, model="auto", noise_model="rician")
    )


def test_triangles_with_their_own_vertices_are_joined(viewer):
    index = np.arange(40 * 40).reshape(40, 40)
    a, b, c, d = (
        x.ravel() for x in (index[:-1, :-1], index[1:, :-1], index[:-1, 1:], index[1:, 1:])
    )
    faces = np.r_[np.c_[a, b, c], np.c_[b, d, c]]
    vertices = np.c_[0 * index.ravel(), np.argwhere(index >= 0)].astype(float)
    truth, each = (vertices[:, 1] > 20) * 1.0, faces.ravel()
    loose = vertices[each], np.arange(faces.size).reshape(-1, 3), noisy(truth, 0.3)[each]
    layer = viewer.add_surface(loose)
    tv.apply(viewer, layer, "denoise", model="graph")
    assert rms(viewer.layers[f"{layer.name} Graph TV"].vertex_values, truth[each]) < 0.036
