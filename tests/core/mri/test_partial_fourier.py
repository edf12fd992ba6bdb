import numpy as np
import pytest

import napari_tv as tv
from napari_tv.core.mri import receivers
from napari_tv.core.operators.phase import OutOfPhase
from tests.exact import centred_fft
from tests.helpers import coil_maps, head, with_complex_noise

HEAD = head(64)
PHASE = np.exp(1j * np.add.outer(*[np.linspace(-1, 1, 64)] * 2))


def test_the_adjoint_and_the_bound():
    blurred, image, dual = np.random.default_rng(0).normal(size=(3, 4, 5, 6))
    operator = OutOfPhase(blurred, 0.3)
    mapped = operator.forward(image)
    assert np.vdot(mapped, dual[:2]) == pytest.approx(np.vdot(image, operator.adjoint(dual[:2])))
    assert np.vdot(mapped, mapped) <= operator.bound * np.vdot(image, image)
    np.testing.assert_allclose(operator.forward(2 * blurred), 0, atol=1e-12)


@pytest.mark.parametrize("missing", [np.s_[:, 40:], np.s_[:, :, :24]])
def test_a_smooth_phase_fills_in_the_missing_side(missing):
    kspace = with_complex_noise(centred_fft(coil_maps(HEAD.shape) * HEAD * PHASE), 0.003)
    kspace[missing] = 0
    result, plain = (tv.reconstruct(kspace, coil_axis=0, phase_weight=x) for x in ("auto", 0))
    assert "partial_fourier" in [x.kind for x in result.findings]
    assert tv.metrics.snr(HEAD, abs(result.data)) > tv.metrics.snr(HEAD, abs(plain.data)) + 1
    np.testing.assert_array_equal(tv.reconstruct(kspace, **result.parameters), result)
    assert "phase_weight" not in tv.reconstruct(kspace, None, 0.01, coil_axis=0).parameters


@pytest.mark.parametrize("pattern", ["random_lines", "equispaced_lines", "radial", "poisson_disc"])
def test_ordinary_masks_are_no_partial_fourier(pattern):
    for seed, rate in np.ndindex(5, 3):
        mask = tv.sampling_mask(HEAD.shape, 0.15 * (1 + rate), pattern=pattern, seed=seed)
        assert "phase_weight" not in tv.reconstruct(centred_fft(HEAD), mask, tol=1).parameters


def test_a_run_in_the_viewer_finds_the_maps_once(tmp_path, monkeypatch):
    from napari.components import ViewerModel

    from napari_tv.viewer.files.readers import kspace_layer

    calls, espirit = [], receivers.espirit
    monkeypatch.setattr(receivers, "espirit", lambda *x, **k: calls.append(1) or espirit(*x, **k))
    np.save(tmp_path / "k.npy", centred_fft(coil_maps(HEAD.shape) * HEAD))
    data, keywords, _ = kspace_layer(tv.io.read_kspace(tmp_path / "k.npy"), "k")
    viewer = ViewerModel()
    tv.apply(viewer, viewer.add_image(data, **keywords), "reconstruct", mask={"rate": 0.5})
    assert len(calls) == 1
