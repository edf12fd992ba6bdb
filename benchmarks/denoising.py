"""Denoising speed and memory."""

from functools import partial

import numpy as np
from scipy import spatial
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_tv as tv
from benchmarks.harness import (
    Curves,
    Page,
    enlarged,
    fewest,
    in_new_python,
    in_turn,
    noisy,
    peak_bytes,
    peer,
    timed,
)
from napari_tv.core.arrays.types import Array

WEIGHT = 0.06


def scene(shape: tuple[int, ...]) -> Array:
    """Return scikit-image's camera, from 0 to 1, with noise of 20/255."""
    return noisy(enlarged(data.camera() / np.float32(255), shape), 20 / 255)


def objective(u: Array, image: Array, weight: float, *, isotropic: bool = True) -> float:
    """Return the ROF1 or the graph objective, computed apart from any solver."""
    u = u.astype(float)
    slopes = (np.diff(u, axis=a, append=u.take([-1], a)) for a in range(u.ndim))
    lengths = np.sqrt(sum(s * s for s in slopes)) if isotropic else sum(map(abs, slopes))
    return float(np.sum((u - image) ** 2) / 2 + weight * np.sum(lengths))


def minimum(image: Array, weight: float, model: str = "rof1") -> float:
    """Return the minimum, proven to 1e-6."""
    return tv.denoise(image, weight, model=model, tol=1e-6).history[-1].objective


def scikit_image(image: Array, weight: float, count: int) -> Array:
    """Run exactly `count` of its iterations."""
    return denoise_tv_chambolle(image, weight, eps=0, max_num_iter=count)


def iterations_needed(image: Array, weight: float) -> int:
    """Return scikit-image's iterations to 1e-4."""
    goal = minimum(image, weight) * (1 + 1e-4)
    return fewest(
        lambda n: objective(scikit_image(image, weight, n), image, weight) <= goal, 256, 2**17
    )


def rof1(page: Page) -> None:
    """ROF1 against scikit-image.

    The camera photograph with noise of 20/255 in float32, to 1e-4 of the minimum objective. Ours
    is a whole call with `tol=1e-4`, which also proves that accuracy. `denoise_tv_chambolle` is
    told the fewest iterations that reach it, found on an image of the size in brackets where
    that search would take hours. The errors are measured afterwards, on the full size.
    """
    cases = [((512, 512), None, WEIGHT), ((64, 256, 256), (32, 128, 128), WEIGHT)]
    if not page.quick:
        cases += [
            ((4096, 4096), (512, 512), WEIGHT),
            ((128, 512, 512), (32, 128, 128), WEIGHT),
            ((512, 512), (128, 128), 10 * WEIGHT),
        ]
    rows, counts = [], {}
    for shape, proxy, weight in cases:
        image = scene(shape)
        if (key := (proxy or shape, weight)) not in counts:
            step = 512 // key[0][-1]
            small = enlarged(data.camera()[::step, ::step] / np.float32(255), key[0])
            counts[key] = iterations_needed(noisy(small, 20 / 255), weight)
        ours, result = timed(partial(tv.denoise, image, weight, tol=1e-4), 5)
        theirs, found = timed(partial(scikit_image, image, weight, counts[key]), 5)
        least = minimum(image, weight)
        errors = [f"{objective(u, image, weight) / least - 1:.1e}" for u in (result.data, found)]
        size = "×".join(map(str, shape)) + (f" ({'×'.join(map(str, proxy))})" if proxy else "")
        rows.append(
            [
                size,
                weight,
                ours,
                result.iterations,
                errors[0],
                theirs,
                counts[key],
                errors[1],
                theirs / ours,
            ]
        )
    header = [
        "Size",
        "Weight",
        "Ours, s",
        "Iterations",
        "Error",
        "scikit-image, s",
        "Iterations",
        "Error",
    ]
    page.table([*header, "Times faster"], rows)


def time_to_accuracy(page: Page) -> None:
    """Time to accuracy.

    The same image at 512², for ROF1 and for graph TV. Each point is a whole call. PyProximal runs
    its adaptive primal-dual method.
    """
    image, pyproximal, pylops = scene((512, 512)), peer("pyproximal"), peer("pylops")
    slopes = pylops.Gradient(image.shape, kind="forward", dtype="float32")

    def proximal(count: int) -> Array:
        terms = pyproximal.L2(b=image.ravel()), pyproximal.L21(2, WEIGHT), slopes, image.ravel()
        solve = pyproximal.optimization.primaldual.AdaptivePrimalDual
        return solve(*terms, 0.1, 1.2, niter=count)[0].reshape(image.shape)

    def ours(model: str, tol: float) -> Array:
        return tv.denoise(image, WEIGHT, model=model, tol=tol).data

    def prox_tv(count: int) -> Array:
        return peer("prox_tv").tv1_2d(np.asfortranarray(image, float), WEIGHT, 2, count)

    tols, counts = np.geomspace(1e-1, 1e-5, 5), 2 ** np.arange(3, 12)
    methods = {
        "rof1": {
            "scikit-image": (partial(scikit_image, image, WEIGHT), counts),
            "PyProximal": (proximal, counts[:6]),
        },
        "graph": {"prox_tv": (prox_tv, counts[:5] // 2)},
    }
    panels: dict[str, Curves] = {}
    for model, peers in methods.items():
        least, panels[model] = minimum(image, WEIGHT, model), {}
        for name, (method, settings) in {
            "napari-tv": (partial(ours, model), tols),
            **peers,
        }.items():
            runs = [timed(partial(method, setting), 0.1) for setting in settings.tolist()]
            errors = [
                objective(u, image, WEIGHT, isotropic=model == "rof1") / least - 1 for _, u in runs
            ]
            panels[model][name] = [
                (t, max(e, 1e-6)) for (t, _), e in zip(runs, errors, strict=True)
            ]
    page.plot("time-to-accuracy", panels, "seconds", "error of the objective")


def scaling(page: Page) -> None:
    """Time per iteration, and memory.

    ROF1 with `tol=1e-4`. The time is that between the first and the last check, so it includes
    the checks. Memory is the peak during the call, with the result and without the input, in
    float32 copies of the image. For scale, the last column is `numpy.copyto` on the same image.
    """
    rows = []
    for shape in ((512, 512), (1024, 1024), (3240, 3240), (4096, 4096), (128, 512, 512)):
        image = scene(shape)
        solve = partial(tv.denoise, image, WEIGHT, tol=1e-4)
        runs = [solve().history for _ in range(5)]
        each = min(
            (h[-1].seconds - h[0].seconds) / (h[-1].iteration - h[0].iteration) for h in runs
        )
        copy, _ = timed(partial(np.copyto, np.empty_like(image), image), 0.3)
        bandwidth = f"{copy / image.size * 1e9:.2f} ({image.nbytes / copy / 1e9:.0f} GB/s)"
        copies = peak_bytes(solve) / image.nbytes
        rows.append(["×".join(map(str, shape)), each / image.size * 1e9, copies, bandwidth])
    page.table(["Size", "ns per pixel and iteration", "Memory, copies", "Copy, ns per pixel"], rows)


def other_models(page: Page) -> None:
    """The other models.

    The same image at 512², each model at its usual weight and the default tolerance, beside 400
    iterations of scikit-image's plain ROF1. The true error is against a far longer run.
    """
    image = scene((512, 512))
    weights = {"rof1": 0.06, "rof2": 0.03, "graph": 0.05, "tgv": 0.06, "tvdis": 0.033}
    (theirs, _), *runs = in_turn(
        partial(scikit_image, image, WEIGHT, 400),
        *(partial(tv.denoise, image, weight, model=model) for model, weight in weights.items()),
    )
    rows = []
    for (model, weight), (ours, result) in zip(weights.items(), runs, strict=True):
        least = tv.denoise(image, weight, model=model, tol=2e-5).history[-1].objective
        errors = [f"{x:.1e}" for x in (result.history[-1].objective / least - 1, result.gap)]
        rows.append([model, ours, result.iterations, *errors, theirs / ours])
    page.table(["Model", "Seconds", "Iterations", "True error", "Proven gap", "Times faster"], rows)
    volume = scene((64, 256, 256))
    (first, plain), (second, bent) = in_turn(
        *(partial(tv.denoise, volume, weights[model], model=model) for model in ("rof1", "rof2"))
    )
    page.text(
        f"scikit-image takes {theirs:.2f} s. On a volume of 64×256×256, ROF2 takes {second:.2f} s, "
        f"{second / first:.1f} times as long as ROF1: {bent.iterations} iterations against "
        f"{plain.iterations}, on 9 differences against 3."
    )


def graph_on_a_grid(page: Page) -> None:
    """Graph TV against prox_tv.

    The same image at 512², weight 0.05, to 1e-4 of the minimum. `tv1_2d` has two threads, and
    is told the fewest iterations that reach it, with its default method and with the others.
    """
    prox_tv, image, weight = peer("prox_tv"), scene((512, 512)), 0.05
    double, goal = np.asfortranarray(image, float), minimum(image, weight, "graph") * (1 + 1e-4)
    ours, result = timed(partial(tv.denoise, image, weight, model="graph", tol=1e-4))
    rows = [["ours", ours, result.iterations, 1.0]]
    for method in ("dr", "pd", "kolmogorov"):

        def run(count: int, method: str = method) -> Array:
            return prox_tv.tv1_2d(double, weight, n_threads=2, max_iters=count, method=method)

        count = fewest(
            lambda n: objective(run(n), image, weight, isotropic=False) <= goal, most=512
        )
        theirs, _ = timed(partial(run, count))
        rows.append([f"prox_tv, {method}", theirs, count, theirs / ours])
    page.table(["Solver", "Seconds", "Iterations", "Time over ours"], rows)


def large_graphs(page: Page) -> None:
    """Large graphs.

    `denoise_graph` on points in a cube, each joined to five of its nearest neighbours, in random
    order. The time per sweep is that between the first and the last check; the seconds are those of
    the whole call, which renumbers the vertices first.
    """
    rows, rng = [], np.random.default_rng(0)
    for count in (100_000, 300_000, 1_000_000):
        points = rng.random((count, 3))
        others = spatial.KDTree(points).query(points, [2, 4, 6, 8, 10], workers=-1)[1]
        edges = np.stack([np.repeat(np.arange(count), 5), others.ravel()], axis=1)
        solve = partial(tv.denoise_graph, noisy(points[:, 0] > 0.5, 0.2), edges, 0.05)
        seconds, result = timed(solve, 4)
        first, last = result.history[0], result.history[-1]
        sweep = (last.seconds - first.seconds) / (last.iteration - first.iteration)
        per_edge = [sweep * 1e9 / len(edges), peak_bytes(solve) / len(edges)]
        rows.append([f"{count:,}", f"{len(edges):,}", seconds, result.iterations, *per_edge])
    header = ["Vertices", "Edges", "Seconds", "Sweeps", "ns per edge and sweep", "Bytes per edge"]
    page.table(header, rows)


def start_up(page: Page) -> None:
    """Start-up.

    Each row is a new Python process, timed from outside, with the libraries' bytecode on disk. The
    result is ROF1 at 512² with an automatic weight, and includes compiling its loops.
    """
    first = "import numpy as np, napari_tv as tv; tv.denoise(np.random.rand(512, 512).astype('f4'))"
    in_new_python(first, PYTHONDONTWRITEBYTECODE="")
    rows = [
        ["`import napari_tv`", in_new_python("import napari_tv")[0]],
        ["First result", in_new_python(first)[0]],
    ]
    page.table(["", "Seconds"], rows)


SECTIONS = (rof1, time_to_accuracy, scaling, other_models, graph_on_a_grid, large_graphs, start_up)
