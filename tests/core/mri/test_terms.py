import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from napari_tv.core.arrays.products import dot
from napari_tv.core.mri.espirit import espirit
from napari_tv.core.mri.samples import Samples
from napari_tv.core.operators.fourier import Cartesian
from napari_tv.core.regularisers.wavelets import Wavelets
from tests.exact import centred_fft
from tests.helpers import blocks, coil_maps


@pytest.mark.parametrize("name", ["haar", "db2", "sym4"])
@pytest.mark.parametrize("shape", [(32, 40), (32, 28, 36)])
def test_the_wavelet_transform_is_pywavelets(name, shape):
    image = blocks(shape)
    expected, _ = pywt.coeffs_to_array(pywt.wavedecn(image, name, "periodization", 2))
    np.testing.assert_allclose(
        Wavelets(name, 2, image[None]).forward(image[None])[0], expected, atol=1e-12
    )


@given(st.integers(1, 19), st.integers(1, 19), st.booleans())
def test_adjoints_at_any_size(height, width, real):
    rng = np.random.default_rng(0)
    image, maps = rng.normal(size=(2 - real, height, width)), coil_maps((height, width))
    wavelets = Wavelets("db2", 2, image)
    np.testing.assert_allclose(wavelets.adjoint(wavelets.forward(image)), image, atol=1e-12)
    samples = Samples(maps[None], rng.random((1, height, width)) < 0.6, (height, width))
    measured = Cartesian(samples, maps[None], real=real, workers=1)
    for term in (wavelets, measured):
        dual = rng.normal(size=term.forward(image).shape) * (1 if term is wavelets else 1 + 2j)
        assert dot(term.forward(image), dual) == pytest.approx(dot(image, term.adjoint(dual)))


def test_espirit_finds_the_sensitivities():
    maps, image = coil_maps((48, 41)), np.pad(blocks((36, 29), 0) + 0.3, 6)
    (found,) = espirit(centred_fft(maps * image)[:, 12:36, 8:32], image.shape, None, real=False)
    assert np.abs(np.sum(found.conj() * maps, axis=0))[image > 0].min() > 0.995
