import json

import numpy as np
import pytest

import napari_tv as tv
from tests import exact
from tests.exact import centred_fft
from tests.helpers import blocks, coil_maps, rms

IMAGE = np.pad(blocks((24, 32), 0), 4)
MASK = tv.sampling_mask(IMAGE.shape, 0.4, centre=14)
MAPS = coil_maps(IMAGE.shape)


@pytest.mark.parametrize(
    ("model", "wavelet_weight", "solver"),
    [
        ("tvdis", 0.01, "auto"),
        ("tvdis", 0.01, "chambolle_pock"),
        ("rof1", 0.01, "auto"),
        ("tgv", 0, "auto"),
    ],
)
@pytest.mark.parametrize("real", [False, True])
def test_matches_the_exact_minimiser(model, wavelet_weight, solver, real):
    kspace = centred_fft(blocks((12, 12), 0.05) * np.exp(0.3j * np.linspace(-1, 1, 12)))
    mask = tv.sampling_mask((12, 12), 0.5)
    expected, minimum = exact.reconstruct(kspace, mask, 0.02, model, wavelet_weight, real=real)
    options = {"model": model, "wavelet_weight": wavelet_weight, "wavelet_levels": 2, "real": real}
    assert (
        rms(tv.reconstruct(kspace, mask, 0.02, solver=solver, tol=5e-5, **options), expected) < 2e-3
    )
    usual = tv.reconstruct(kspace, mask, 0.02, solver=solver, **options)
    assert -1e-6 < usual.history[-1].objective / minimum - 1 < 2e-3


def test_defaults_beat_zero_filling_and_repeat():
    kspace = centred_fft(IMAGE).astype(np.complex64)
    result, plain = (
        tv.reconstruct(kspace, MASK, model=model) for model in ("tvdis", "zero_filled")
    )
    assert result.data.dtype == np.complex64
    assert tv.metrics.snr(IMAGE, result) > tv.metrics.snr(IMAGE, plain) + 6
    np.testing.assert_array_equal(
        tv.reconstruct(kspace * MASK, **json.loads(json.dumps(result.parameters))), result
    )
    np.testing.assert_allclose(
        result.misfit, np.abs(centred_fft(result.data) - kspace) * MASK, atol=1e-5
    )


@pytest.mark.parametrize("gain", [1e-6, 1e6])
@pytest.mark.parametrize("coils", [False, True])
def test_the_scale_does_not_matter(gain, coils):
    kspace = centred_fft(MAPS * IMAGE if coils else IMAGE).astype(np.complex64)
    base, other = (
        tv.reconstruct(kspace * k, MASK, coil_axis=0 if coils else None).data for k in (1, gain)
    )
    assert rms(other / gain, base) < 1e-3


@pytest.mark.parametrize("shape", [(63, 65), (62, 66), (1, 1), (1, 9)])
def test_no_weights_give_the_plain_fft(shape):
    image = blocks(shape) + 1j * blocks(shape, seed=1)
    np.testing.assert_allclose(tv.reconstruct(centred_fft(image), None, 0, wavelet_weight=0), image)
    assert tv.reconstruct(centred_fft(image)).converged


def test_coils_first_or_last_given_or_found():
    kspace = centred_fft(MAPS * IMAGE) * MASK
    first = tv.reconstruct(kspace, coil_axis=0).data
    np.testing.assert_allclose(tv.reconstruct(np.moveaxis(kspace, 0, -1), coil_axis=-1), first)
    assert tv.metrics.snr(IMAGE, np.abs(first)) > 28
    assert tv.metrics.snr(IMAGE, tv.reconstruct(kspace, coil_axis=0, real=True)) > 25
    assert (
        tv.metrics.snr(IMAGE, tv.reconstruct(3 * kspace, coil_axis=0, sensitivities=3 * MAPS)) > 28
    )


def test_compression_and_whitening_keep_the_image():
    maps = coil_maps(IMAGE.shape, 16)
    result = tv.reconstruct(
        centred_fft(maps * IMAGE),
        MASK,
        coil_axis=0,
        sensitivities=maps,
        virtual_coils=5,
        noise_covariance=np.eye(16) + 0.3,
    )
    assert tv.metrics.snr(IMAGE, result) > 28


@pytest.mark.parametrize(("weight", "wavelet_weight"), [(0, 1e-3), (0, 0)])
def test_coils_without_tv(weight, wavelet_weight):
    mask = tv.sampling_mask(IMAGE.shape, 0.5, pattern="equispaced_lines", centre=0)
    options = {"coil_axis": 0, "sensitivities": MAPS, "wavelet_weight": wavelet_weight}
    assert (
        tv.metrics.snr(IMAGE, tv.reconstruct(centred_fft(MAPS * IMAGE), mask, weight, **options))
        > 30
    )


def test_slices_stay_apart_and_nan_is_unmeasured():
    kspace = centred_fft(np.array([IMAGE, 1000 * IMAGE, 0 * IMAGE]))
    result = tv.reconstruct(np.where(MASK, kspace, np.nan), None, 1e-3, batch_axes=[0]).data
    np.testing.assert_array_equal(result[0], tv.reconstruct(kspace[0], MASK, 1e-3))
    assert not result[2].any()


def test_a_mask_of_lines_may_be_one_row():
    lines = tv.sampling_mask(IMAGE.shape, 0.5, pattern="random_lines", axis=-1)
    one, all_rows = (tv.reconstruct(centred_fft(IMAGE), mask) for mask in (lines[0], lines))
    np.testing.assert_array_equal(one, all_rows)


def test_a_volume():
    image = np.pad(blocks((8, 12, 12), 0), 2)
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))
    assert (
        tv.metrics.snr(
            image, tv.reconstruct(kspace, tv.sampling_mask(image.shape, 0.6), model="rof1")
        )
        > 20
    )


def test_a_centre_at_the_corner_is_named():
    with pytest.warns(tv.InputWarning, match="corner"):
        tv.reconstruct(np.fft.fft2(IMAGE))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "coil_axis"),
        ({"coil_axis": 0, "mask": MASK[1:]}, r"\(31, 40\).*\(32, 40\)"),
        ({"coil_axis": 0, "mask": MASK & False}, "true means measured"),
        ({"coil_axis": 0, "mask": np.indices(MASK.shape)[0] % 2 == 0}, "give sensitivities"),
        ({"coil_axis": 0, "sensitivities": MAPS[1:]}, "sensitivities has shape"),
        ({"coil_axis": 0, "wavelet": "bior2.2"}, "orthogonal"),
        ({"coil_axis": 0, "wavelet_levels": 30}, "at most"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(tv.InputError, match=message):
        tv.reconstruct(centred_fft(MAPS * IMAGE), **options)
