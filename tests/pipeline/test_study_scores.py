"""A study's scores are true, and it has all that a paper needs."""

import numpy as np
import pytest

import napari_tv as tv
from benchmarks import scans
from napari_tv.core.mri.fourier import to_image, to_kspace
from napari_tv.core.mri.kspace import KSpace

Y, X = np.mgrid[-1:1:40j, -1:1:40j]
HEAD = 100.0 * (np.hypot(X, Y) < 0.8) + 80 * (np.hypot(X - 0.2, Y) < 0.3)
COILS = scans.with_noise(to_kspace(scans.coil_maps(40, 4) * HEAD, (1, 2)), 2)
SCAN = KSpace.where_nonzero(COILS, 0)


def snrs(found):
    return {row["Model"]: row["SNR"] for row in found.rows}


def test_baselines_tuning_and_another_program(tmp_path):
    def sum_of_squares(scan):
        return 1e4 * np.linalg.norm(to_image(scan.data, (1, 2)), axis=0)

    models = ["zero_filled", "sense", "wavelets", "rof1"]
    sampling = {"patterns": "regular_lines", "rates": 0.5, "within": "object"}
    found = tv.study(SCAN, models=models, others={"$Theirs": sum_of_squares}, **sampling)
    assert [row["Wavelets"] for row in found.rows] == [False, False, True, True, None]
    assert found.rows[0]["Rate"] == pytest.approx(found.pictures[0].mask.mean(), abs=1e-3)
    snr = snrs(found)
    assert snr["$Theirs"] == pytest.approx(snr["Zero-filled"], abs=1.5)
    assert min(snr["SENSE"], snr["Wavelets"]) > snr["Zero-filled"] + 3
    for words in ("SENSE with", "with wavelets", "within the object", "noise of its own", "[1] "):
        assert words in found.methods
    found.write_figure(tmp_path / "a.svg", detail=[(5, 15), (10, 30)], flipped=(True, False))
    assert "Samples" in (tmp_path / "a.svg").read_text()
    with pytest.raises(tv.InputError, match="for both axes"):
        found.write_figure(tmp_path / "a.svg", detail=[(50, 60), (0, 5)])

    off = {"models": "rof1", "rates": 0.4, "weight": 20, "noise": 2}
    assert (
        tv.study(HEAD, tune=True, **off).rows[0]["SNR"] > tv.study(HEAD, **off).rows[0]["SNR"] + 3
    )


def test_a_scan_that_is_undersampled_already_is_not_scored():
    mask = tv.sampling_mask(HEAD.shape, 0.6, pattern="random_lines", centre=14, seed=5)
    scan, asked = (
        KSpace.where_nonzero(COILS[0] * mask),
        {"models": "zero_filled", "patterns": "auto", "rates": 0.5},
    )
    with pytest.warns(tv.InputWarning, match="undersampled already"):
        (row,) = tv.study(scan, **asked).rows
    assert np.isnan(row["SNR"])
    assert (row["Pattern"], row["Rate"] < 0.48) == ("Random lines", True)
    (row,) = tv.study(scan, reference=7 * to_image(COILS[0], (0, 1)), **asked).rows
    assert 8 < row["SNR"] < 25


def test_an_offset_changes_no_score():
    plain, shifted = (
        tv.study(x, models=["zero_filled", "rof1"], rates=0.3) for x in (HEAD, HEAD - 1000)
    )
    assert snrs(shifted) == pytest.approx(snrs(plain), abs=0.01)


def test_another_program_may_have_another_middle():
    odd = HEAD[:39]
    found = tv.study(
        odd, models="zero_filled", rates=0.3, others={"a": 3 * np.roll(odd, 1, axis=0)}
    )
    assert found.rows[1]["SNR"] > 100


def test_a_plane_and_a_mask():
    volume, asked = (
        np.stack([HEAD.T, HEAD, HEAD.T], axis=1),
        {"models": "zero_filled", "rates": 0.3},
    )
    found = tv.study(volume, plane=(0, 2), slices=1, within=X > 0, **asked)
    truth, image, *_ = found.pictures[0]
    np.testing.assert_array_equal(truth, HEAD)
    assert found.rows[0]["SNR"] == pytest.approx(tv.metrics.snr(truth[X > 0], image[X > 0]))


@pytest.mark.parametrize(
    ("source", "keywords", "words"),
    [
        (HEAD[:1], {}, "needs planes of at least"),
        (np.broadcast_to(np.uint8(1), (200_000, 200_000)), {}, "needs about"),
        (HEAD, {"others": {"a": HEAD}}, "one sampling"),
        (HEAD, {"within": HEAD < 0}, "marks nothing"),
        (HEAD, {"reference": HEAD[1:]}, "a slice has"),
    ],
)
def test_what_cannot_be_studied(source, keywords, words):
    with pytest.raises(tv.InputError, match=words):
        tv.study(source, models="zero_filled", **keywords)
