"""The check of a finished result against its input."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_tv as tv
from napari_tv.cli import main
from napari_tv.core import findings
from napari_tv.core.arrays.axes import Axes
from napari_tv.core.arrays.frames import Frames
from napari_tv.core.mri import fourier
from napari_tv.core.tasks.checking import Evidence, faults
from tests.helpers import noisy
from tests.processed import STEP, grain

SCENE = data.camera()[::4, ::4].astype("f4")
IMAGE = noisy(SCENE, 4).astype("f4")
PSF = tv.psf.gaussian(1)
BLURRED = noisy(ndimage.convolve(SCENE, PSF), 2).astype("f4")
HOLES = np.random.default_rng(0).random(SCENE.shape) < 0.1


def said(result):
    return [finding.kind for finding in result.findings if finding.headline]


def judged(image, restored, level=None):
    frames = Frames(image, Axes.of(image.shape, None, None, ()))
    return [finding.kind for finding in faults(Evidence(frames, restored), level)]


def test_each_fault():
    mean = IMAGE.mean()
    assert judged(IMAGE, SCENE) == []
    assert judged(IMAGE, np.full_like(IMAGE, mean)) == ["blank"]
    assert judged(IMAGE, mean + 0.3 * (SCENE - mean)) == ["lost_contrast"]
    assert judged(IMAGE + 500, SCENE) == ["lost_light"]
    assert judged(IMAGE, ndimage.gaussian_filter(SCENE, 4), level=4) == ["unexplained"]


@pytest.mark.parametrize("width", [0, 1])
def test_pure_noise_may_come_out_blank(width, rng):
    assert judged(100 + 10 * grain(rng, width), np.full(STEP.shape, 100.0)) == []


def test_a_small_image_is_checked_too():
    image = noisy(SCENE[40:90, 40:90], 25)
    assert judged(image, np.full(image.shape, image.mean())) == ["blank"]


def test_a_small_object_in_a_large_field_is_missed_if_it_goes(rng):
    image = rng.normal(100, 1, (700, 700))
    image[130:160, 500:530] += 20
    assert judged(image, np.full(image.shape, 100.0)) == ["blank"]


RUNS = {
    "denoise": lambda weight: tv.denoise(IMAGE, weight),
    "deblur": lambda weight: tv.deblur(BLURRED, PSF, weight / 10, model="rof1"),
    "inpaint": lambda weight: tv.inpaint(np.where(HOLES, 1e4, IMAGE), HOLES, weight),
    "reconstruct": lambda weight: tv.reconstruct(
        fourier.to_kspace(IMAGE, (0, 1)), weight=weight, wavelet_weight=weight, model="rof1"
    ),
}


@pytest.mark.filterwarnings("ignore::napari_tv.ConvergenceWarning")
@pytest.mark.parametrize("task", RUNS)
def test_every_task_is_checked(task):
    assert not said(RUNS[task](2))
    ruined = RUNS[task](3e4)
    assert said(ruined)[0] in ("blank", "lost_contrast")
    assert ruined.notes[0].startswith("The result")


def test_a_graph_is_checked():
    chain = np.column_stack([np.arange(499), np.arange(1, 500)])
    values = noisy(np.repeat([0.0, 10], 250), 0.5)
    assert not said(tv.denoise_graph(values, chain))
    assert said(tv.denoise_graph(values, chain, 2000, tol=1e-5)) == ["blank"]


def test_a_script_is_warned_if_an_automatic_weight_leaves_nothing():
    counts = np.random.default_rng(0).poisson(ndimage.convolve(SCENE, PSF))
    with pytest.warns(tv.InputWarning, match="The result is blank"):
        result = tv.deblur(counts, PSF, noise_model="poisson", background=400)
    assert result.findings[-1].level == "warning"


def test_the_command_line_says_what_is_wrong_once_for_all_channels(tmp_path, capsys):
    np.save(tmp_path / "a.npy", [IMAGE, IMAGE])
    paths = [str(tmp_path / "a.npy"), "-o", str(tmp_path / "b.npy")]
    assert main(["denoise", *paths, "--axes", "CYX", "--weight", "30000"]) == 0
    printed = capsys.readouterr()
    assert "but in 1 file the result is blank" in printed.out
    assert printed.err.count("warning: The result is blank") == 1


def test_findings_of_channels_are_said_once_and_the_gravest_first():
    by_layer = {
        "red": [findings.NOISE(level=1.0), findings.HOT_PIXELS(count=2)],
        "green": [findings.HOT_PIXELS(count=3), findings.LOST_LIGHT(kept=0.1)],
        "blue": [findings.HOT_PIXELS(count=1), findings.LOST_LIGHT(kept=0.2)],
    }
    fault, doubt, note = map(str, findings.once_each(by_layer, 3))
    assert fault.startswith("green, and likewise blue: The result keeps only 10%")
    assert doubt == "Left in the image: 6 hot or dead pixels."
    assert note == "red: The noise is 1."
