"""How near the minimum a converged result is."""

from benchmarks.harness import Page, peer


def trials(page: Page) -> None:
    """Random trials.

    Seeded problems of 8 to 25 pixels a side, at the default `tol` of 0.001 and with weights from
    0.0003 to 3 on images from 0 to 1. They vary in picture, noise, holes, blur, borders and
    sampling. The objective at the returned image is compared with the minimum that an
    interior-point solver finds. A cell is the largest excess of a converged result, in units of
    `tol`; in brackets are the trials that did not converge, and warned of it.
    """
    peer("cvxpy")
    from tests.trials import KINDS, trial

    models, rows = ["rof1", "rof2", "tgv", "tvdis", "graph", "j", "good"], []
    for kind, (_, own) in KINDS.items():
        seeds = 4 if page.quick else 16 if kind.startswith(("deblur", "reconstruct")) else 64
        sides, cells = (10, 14) if "deblur" in kind else (10, 26), dict.fromkeys(models, "")
        for model in own:
            runs = [trial(kind, model, 1000 + seed, sides).excess() for seed in range(seeds)]
            excesses = [excess for result, excess in runs if result.converged]
            left = seeds - len(excesses)
            cells[model] = f"{max(excesses):.1f}" + f" ({left})" * bool(left)
        rows.append([kind, seeds, *cells.values()])
    page.table(["Task", "Trials a model", *models], rows)


SECTIONS = (trials,)
