"""How near the minimum a converged result is."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.harness import Page, peer
from napari_tv.core.runtime.threads import cores


def converged_excess(kind: str, model: str, seed: int) -> float | None:
    """Return a trial's excess over the minimum in units of `tol`, if it converged."""
    from tests.trials import trial

    result, excess = trial(kind, model, seed, (10, 14) if "deblur" in kind else (10, 26)).excess()
    return excess if result.converged else None


def trials(page: Page) -> None:
    """Random trials.

    Seeded problems of 8 to 25 pixels a side, at the default `tol` of 0.001 and with weights from
    0.0003 to 3 on images from 0 to 1. They vary in picture, noise, holes, blur, borders and
    sampling. The objective at the returned image is compared with the minimum that an
    interior-point solver finds. A cell is the largest excess of a converged result, in units of
    `tol`; in brackets are the trials that did not converge, and warned of it.
    """
    peer("cvxpy")
    from tests.trials import KINDS

    models, rows = ["rof1", "rof2", "tgv", "tvdis", "graph", "j", "good"], []
    for kind, (_, own) in KINDS.items():
        seeds = 4 if page.quick else 16 if kind.startswith(("deblur", "reconstruct")) else 64
        cells = dict.fromkeys(models, "")
        for model in own:
            with ProcessPoolExecutor(cores()) as pool:
                runs = pool.map(partial(converged_excess, kind, model), range(1000, 1000 + seeds))
            excesses = [excess for excess in runs if excess is not None]
            left = seeds - len(excesses)
            cells[model] = f"{max(excesses):.1f}" + f" ({left})" * bool(left)
        rows.append([kind, seeds, *cells.values()])
    page.table(["Task", "Trials a model", *models], rows)


SECTIONS = (trials,)
