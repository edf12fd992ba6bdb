"""The first click on noise that the simulator does not make."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import napari_tv as tv
from benchmarks.harness import Page, tuned
from napari_tv.core.errors import collected
from napari_tv.core.runtime.threads import cores
from tests import unforeseen

Maker = Callable[[Any], Any]


def _outcome(scene: Maker, noise: Maker, level: int) -> tuple[float, bool, bool]:
    """Return the dB that the first click loses, whether it was overruled, and whether it warns."""
    case = unforeseen.case(scene, noise, level, seed=1)
    solve = partial(tv.denoise, case.image, workers=1)

    def score(model: str, weight: float) -> float:
        restored = solve(weight, model=model, tol=2e-3, max_iter=1500)
        return float(-20 * np.log10(case.error(restored)))

    with collected():
        result = solve(model="auto")
        tunings = (tuned(partial(score, m), level / 30, level * 30, 0.1) for m in ("rof1", "rof2"))
        best = max(-20 * np.log10(case.error(case.image)), *(found for found, _ in tunings))
    lost = max(best + 20 * np.log10(case.error(result)), 0)
    is_overruled = any(finding.kind == "overruled" for finding in result.findings)
    return lost, is_overruled, any(finding.level == "warning" for finding in result.findings)


def _table(page: Page, scenes: Sequence[Maker], noises: Sequence[Maker]) -> None:
    """Add a row for each noise, each scene and all cases, and name the worst case."""
    cases = list(product(scenes, noises, unforeseen.LEVELS))
    with ProcessPoolExecutor(cores()) as pool:
        outcomes = np.array(list(pool.map(_outcome, *zip(*cases, strict=True))))

    def title(maker: Maker) -> str:
        return maker.__name__.replace("_", " ")

    groups = {
        f"{kind}: {title(maker)}": [maker in case for case in cases]
        for kind, makers in (("Noise", noises), ("Scene", scenes))
        for maker in makers
    }
    rows = []
    for name, members in (groups | {"**All**": [True] * len(cases)}).items():
        lost, overruled, warned = outcomes[members].T
        shares = (f"{np.mean(x):.0%}" for x in (lost <= 2, overruled, warned))
        rows.append([name, len(lost), f"{lost.mean():.2f}", f"{lost.max():.1f}", *shares])
    page.table(["", "Cases", "Mean dB lost", "Worst", "Within 2 dB", "Overruled", "Warned"], rows)
    scene, noise, level = cases[outcomes[:, 0].argmax()]
    page.text(f"The worst case is {title(scene)} under {title(noise)} noise of {level}.")


def drawn_scenes(page: Page) -> None:
    """Drawn scenes.

    `model="auto"` with nothing else given, against the best of ROF1, ROF2 and doing nothing, with
    the weights tuned on the truth. The scenes and noises are those of `tests/unforeseen.py`, at
    256² and with noise of 8 and 30 beside a contrast of about 20. The set was fixed before the
    validation on held-out pixels was written. Its limits were then set with these kinds in view,
    on other random draws. "Overruled" is how often the held-out pixels replaced the first guess.
    """
    _table(page, unforeseen.SCENES, unforeseen.NOISES)


def real_pictures(page: Page) -> None:
    """Real pictures under further noises.

    The same on pictures of scikit-image. Neither they nor these noises had a part in setting any
    limit.
    """
    _table(page, unforeseen.PICTURES, unforeseen.LATER_NOISES)


SECTIONS = (drawn_scenes, real_pictures)
