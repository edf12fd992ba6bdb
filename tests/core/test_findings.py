"""What a run found is data, from which the sentences are made."""

import json
import pickle

import numpy as np
import pytest

import napari_tv as tv
from tests.exact import centred_fft
from tests.helpers import blocks, head, with_complex_noise

IMAGE = blocks((64, 64))
HOT = np.where(np.arange(64**2).reshape(64, 64) == 1000, 500, IMAGE)


def by_kind(result):
    return {finding.kind: finding for finding in result.findings}


def test_the_noise_level_is_a_number_where_it_was_measured():
    kspace = with_complex_noise(centred_fft(head(64)), 0.1)
    edges = [(k, k + 1) for k in range(499)]
    for result in (
        tv.denoise(IMAGE),
        tv.deblur(IMAGE, tv.psf.gaussian(1)),
        tv.reconstruct(kspace, model="rof1"),
        tv.denoise_graph(blocks((500,)), edges),
    ):
        assert result.noise_level == pytest.approx(0.1, rel=0.2)
        assert by_kind(result)["noise"].values == {"level": result.noise_level}
        assert result.noise.startswith(f"noise {result.noise_level:.3g}")
    typed = tv.denoise(IMAGE, 0.1)
    assert (typed.noise_level, typed.noise, typed.findings, typed.notes) == (None, None, (), ())
    assert tv.denoise(np.ones((20, 20))).noise_level == 0


def test_each_channel_has_its_own():
    result = tv.denoise([IMAGE, 10 * IMAGE, IMAGE], ["auto", "auto", 0.1], separate_axis=0)
    assert result.noise_level == (pytest.approx(0.1, rel=0.1), pytest.approx(1, rel=0.1), None)
    assert [finding.channel for finding in result.findings] == [0, 1]
    assert str(result.findings[1]).startswith("Channel 1: ")
    assert tv.denoise([IMAGE, IMAGE], 0.1, separate_axis=0).noise_level is None


def test_hot_pixels_are_a_warning_until_they_are_left_out():
    stayed, mended = tv.denoise(HOT), tv.denoise(HOT, bad_pixels="hot")
    for result, level in ((stayed, "warning"), (mended, "note")):
        finding = by_kind(result)["hot_pixels"]
        assert (finding.level, finding.values) == (level, {"count": 1})
    assert stayed.noise.endswith(", and 1 hot or dead pixel")
    assert mended.notes == ("Left out of the fit: 1 hot or dead pixel.",)


def test_a_doubt_is_a_warning():
    result = tv.denoise(IMAGE[:12, :12])
    assert by_kind(result)["unsure_noise"].level == "warning"
    assert "(unsure: the image is too small)" in result.noise


def test_what_is_issued_as_a_warning_is_a_finding_too():
    with pytest.warns(tv.InputWarning) as issued:
        result = tv.denoise(IMAGE, 0.1, model="tvdis", spacing=(2.2, 2))
    assert [str(x.message) for x in issued] == [str(by_kind(result)["oblong_pixels"])]


def test_findings_travel():
    result = tv.deblur(100 * HOT.clip(0), tv.psf.gaussian(1), noise_model="poisson")
    assert {"noise", "detector", "hot_pixels"} <= by_kind(result).keys()
    assert pickle.loads(pickle.dumps(result)).findings == result.findings
    for finding in result.findings:
        assert isinstance(finding, tv.Finding)
        assert json.loads(json.dumps(finding.values)) == finding.values
