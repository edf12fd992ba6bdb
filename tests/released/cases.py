"""What the releases promise.

Each has a folder, named by its commit. To add one, run `python -m tests.released.cases NAME` with
that release installed.
"""

import inspect
import json
import sys
import tempfile
import warnings
from pathlib import Path

import npe2
import numpy as np
from napari.components import ViewerModel

import napari_tv as tv
from napari_tv.cli import main, options
from napari_tv.core.tasks.registry import TASKS
from tests.exact import centred_fft, nudft
from tests.helpers import coil_maps, head

HERE = Path(__file__).parent


def surface():
    """Every public signature, flag, widget and sample."""
    names = {name: getattr(tv, name) for name in tv.__all__}
    for module in ("io", "metrics", "psf"):
        found = names.pop(module)
        names |= {f"{module}.{name}": getattr(found, name) for name in found.__all__}
    signatures = {
        name: [
            [p.name, p.kind.name, repr(p.default)]
            for p in inspect.signature(thing).parameters.values()
            if (name, p.name) != ("io.KSpace", "header")  # which is documented as private
        ]
        for name, thing in names.items()
        if not (isinstance(thing, type) and issubclass(thing, Exception))
    }
    commands = options.parser()._subparsers._group_actions[0].choices
    flags = {
        command: {flag: action.nargs for action in one._actions for flag in action.option_strings}
        for command, one in commands.items()
    }
    manifest = npe2.PluginManifest.from_file(Path(tv.__file__).with_name("napari.yaml"))
    widgets = [widget.display_name for widget in manifest.contributions.widgets]
    samples = [sample.key for sample in manifest.contributions.sample_data]
    endings = {
        "readers": [x for one in manifest.contributions.readers for x in one.filename_patterns],
        "writers": [x for one in manifest.contributions.writers for x in one.filename_extensions],
    }
    found = {"signatures": signatures, "flags": flags, "widgets": widgets, "samples": samples}
    return found | endings | {"names": sorted(names)}


def damaged():
    """A small image, and a hole in it."""
    y, x = np.ogrid[:12, :14]
    image = (np.hypot(y - 5, x - 6) < 4) + 0.03 * x + 0.1 * np.sin(y * y + 7.0 * x * y + x)
    return image, (y * 3 + x * x) % 7 == 0


def _each_model():
    (image, hole), psf = damaged(), tv.psf.gaussian(1)
    for model in ("rof1", "rof2", "tgv", "tvdis", "graph"):
        yield f"denoise {model}", tv.denoise(image, 0.1, model=model)
        yield f"inpaint {model}", tv.inpaint(image, hole, 0.05, model=model)
        yield f"deblur {model}", tv.deblur(image, psf, 0.02, model=model)
        yield f"reconstruct {model}", tv.reconstruct(centred_fft(image), ~hole, 0.02, model=model)
    yield "deblur j", tv.deblur(image, psf, 0.02, damping=0.01, nonnegative=True)
    yield "graph", tv.denoise_graph(image[3], [(k, (5 * k + 1) % 14) for k in range(14)], 0.1)


def _papers():
    (image, hole), psf = damaged(), tv.psf.gaussian(1)
    kspace = centred_fft(image)
    own = {"projection": "rof2", "chambolle": "rof1", "chambolle_pock": "tvdis"}
    for solver, model in (own | {"coordinate": "graph"}).items():
        yield f"denoise by {solver}", tv.denoise(image, 0.1, model=model, solver=solver)
    yield "deblur by fista", tv.deblur(image, psf, 0.02, damping=0, solver="fista")
    yield "deblur by nesterov", tv.deblur(image, psf, 0.02, model="rof1", solver="nesterov")
    yield "reconstruct by paper", tv.reconstruct(kspace, ~hole, 0.02, solver="chambolle_pock")
    for solver in ("sequential", "parallel"):
        how = {"model": "rof1", "solver": solver, "max_iter": 5}
        yield f"inpaint by {solver}", tv.inpaint(image, hole, 0.05, overlap=2, **how)
        yield f"reconstruct by {solver}", tv.reconstruct(kspace, ~hole, 0.02, **how)


def _options():
    (image, hole), psf = damaged(), tv.psf.gaussian(1)
    pair, flawed = np.array([image, image[::-1] ** 2]), image.copy()
    flawed[3, 11], flawed[8, 2] = 500, np.nan
    yield "colour", tv.denoise(pair, 0.1, channel_axis=0)
    yield "complex", tv.denoise(pair[0] + 1j * pair[1], 0.1)
    yield "separate", tv.denoise(pair, [0.1, 0.2], model=["rof1", "rof2"], separate_axis=0)
    yield "printed", tv.denoise(image, 0.1, model="tvdis", stencil="printed")
    yield "guide", tv.denoise(image, 0.1, model="graph", guide=pair[1], diagonal=True)
    yield "regions", tv.denoise(image, 0.1, model="graph", regions=image > 0.7)
    yield "hot", tv.denoise(flawed, 0.1, bad_pixels="auto")
    yield "deblur hot", tv.deblur(flawed, psf, 0.02, damping=0.01)
    yield "periodic", tv.deblur(image, psf, 0.02, model="rof1", boundary="periodic")
    yield "psfs", tv.deblur(pair, [psf, tv.psf.disc(1.5)], 0.02, model="rof1", separate_axis=0)
    yield "inpaint exactly", tv.inpaint(image, hole, model="rof2")
    detector = {"noise_model": "poisson", "gain": 0.01, "offset": -0.2, "background": 0.0}
    for model in ("good", "rof1", "tgv", "j"):
        damping = {"damping": 0.01} if model == "j" else {}
        yield f"photons {model}", tv.deblur(image, psf, 0.02, model=model, **detector, **damping)
    yield "richardson_lucy", tv.deblur(image, psf, solver="richardson_lucy", **detector)


def _scans():
    truth, maps = head(16), coil_maps((16, 16), 3)
    kspace, lines = centred_fft(maps * truth), np.arange(16) % 5 != 1
    given = {"weight": 0.01, "model": "rof1"}
    yield "espirit", tv.reconstruct(kspace, coil_axis=0, **given)
    yield "zero-filled", tv.reconstruct(kspace[0], lines, model="zero_filled")
    last = {"coil_axis": -1, "sensitivities": np.moveaxis(maps, 0, -1)}
    yield "maps", tv.reconstruct(np.moveaxis(kspace, 0, -1), lines, **last, **given)
    yield "calibration", tv.reconstruct(kspace * lines, coil_axis=0, calibration=kspace, **given)
    frames = np.stack([kspace * lines, 0.8 * kspace * np.roll(lines, 1)], axis=2)
    along = {"coil_axis": 0, "time_axis": 2, "sensitivities": maps, "time_weight": 0.01}
    yield "time", tv.reconstruct(frames, **along, **given)
    spokes = tv.sampling_trajectory((16, 16), 0.6)
    matrix = nudft(spokes.reshape(-1, 2), (16, 16))
    samples = ((maps * truth).reshape(3, -1) @ matrix.T).reshape(3, *spokes.shape[:-1])
    on_spokes = {"coil_axis": 0, "sensitivities": maps, "shape": (16, 16)}
    yield "spokes", tv.reconstruct(samples, trajectory=spokes / 16, **on_spokes, **given)
    stars = np.stack([np.insert(spokes, 2, depth, -1) for depth in (-1, 0, 1)], axis=1)
    stack = np.stack([0.3j * samples, samples, -0.2 * samples], axis=2)
    deep = {"coil_axis": 0, "sensitivities": np.stack([maps] * 3, -1), "shape": (16, 16, 3)}
    yield "stack of stars", tv.reconstruct(stack, weight=0.01, trajectory=stars, **deep)
    for pattern in ("radial", "random_lines"):
        yield f"mask {pattern}", tv.sampling_mask((16, 20), 0.4, pattern=pattern, centre=2)
    yield "spiral", tv.sampling_trajectory((16, 16), 0.3, pattern="spiral")


def _tiles_layers_and_files():
    (image, hole), psf = damaged(), tv.psf.gaussian(1)
    stack, viewer = np.array([np.roll(image, k, 1) for k in range(5)]), ViewerModel()
    yield "tiled", tv.tiled("denoise", stack, weight=0.1, tile=8)
    yield "tiled deblur", tv.tiled("deblur", image, psf=psf, weight=0.02, model="rof1", tile=8)
    yield "tiled inpaint", tv.tiled("inpaint", image, mask=hole, weight=0.05, tile=8)
    layer = viewer.add_image(stack, name="a", scale=(2, 1, 1))
    plane = viewer.add_image(image, name="Image")
    yield "apply", tv.apply(viewer, layer, "denoise", weight=0.1)
    yield "apply batch", tv.apply(viewer, layer, "denoise", weight=0.1, batch_axes=[0])
    described = {"shape": "gaussian", "size": 1}
    tv.apply(viewer, plane, "deblur", psf=described, weight=0.02, damping=0.01)
    tv.apply(viewer, plane, "inpaint", mask=hole, grow=0, model="rof2")
    tv.apply(viewer, plane, "reconstruct", weight=0.02, model="rof1")
    yield from ((f"layer {layer.name}", layer.data) for layer in viewer.layers[2:])
    commands = {
        "denoise": (image, "--weight 0.1"),
        "deblur": (image, "--weight 0.02 --damping 0.01 --gaussian 1"),
        "inpaint": (np.where(hole, np.nan, image), "--model rof2"),
        "reconstruct": (centred_fft(image), "--weight 0.02 --rate 0.6 --centre 4"),
    }
    with tempfile.TemporaryDirectory() as folder:
        for task, (given, flags) in commands.items():
            np.save(source := f"{folder}/{task}.npy", given)
            assert main([task, source, "-o", f"{folder}/out", *flags.split()]) == 0
            yield f"command {task}", np.load(f"{folder}/out/{task}.npy")


def _movie():
    """Eight frames of the damaged image, with noise of their own and a flash in the fifth."""
    image, _ = damaged()
    frames = image + 0.1 * np.sin(np.arange(8 * image.size) ** 2.0).reshape(8, *image.shape)
    frames[4, 2:6, 8:12] += 2
    return frames


def _striped():
    y, x = np.ogrid[:24, :28]
    return 3 + (np.hypot(y - 11, x - 12) < 7) + 0.3 * np.sin(x * x + 0.0 * y)


STRIPES = {"angle": 90, "length": 40, "width": 0, "kind": "added", "brightness": 1}


def _series_and_stripes():
    (image, hole), movie, striped = damaged(), _movie(), _striped()
    for time_model in ("tv", "adaptive", "components"):
        in_time = {"time_axis": 0, "time_weight": 0.15, "time_model": time_model}
        yield f"frames by {time_model}", tv.denoise(movie, 0.05, **in_time)
    yield "frames alone in time", tv.denoise(movie, 0, time_axis=0, time_weight=0.1)
    yield "rician", tv.denoise(np.abs(image), 0.05, noise_model="rician", noise_level=0.1)
    yield "noise region", tv.denoise(image, 0.1, noise_region=hole)
    yield "destripe", tv.destripe(striped, 2, **STRIPES)
    yield "destripe oblique", tv.destripe(striped, 2, **STRIPES | {"angle": 20, "width": 1.5})
    yield "shadows", tv.destripe(striped, 2, **STRIPES | {"kind": "shadows", "brightness": 3})
    gaps = np.where(np.eye(*striped.shape), np.nan, striped)
    yield "destripe gaps", tv.destripe(gaps, 2, **STRIPES)
    colours = np.array([striped, striped[::-1] ** 2])
    yield "destripe colour", tv.destripe(colours, 2, channel_axis=0, **STRIPES)
    yield "destripe channels", tv.destripe(colours, [2, 5], separate_axis=0, **STRIPES)
    yield "tiled destripe", tv.tiled("destripe", striped, weight=2, tile=16, **STRIPES)
    in_time = {"time_axis": 0, "time_weight": 0.1}
    yield "tiled frames", tv.tiled("denoise", movie, weight=0.05, tile=8, **in_time)


def _operators_and_studies():
    (image, _), truth = damaged(), head(16)
    matrix = np.sin(np.arange(100.0 * image.size) ** 2).reshape(100, -1) / 10
    for model in ("rof1", "tgv"):
        how = {"shape": image.shape, "model": model, "nonnegative": model == "tgv"}
        yield f"solve {model}", tv.solve(matrix, matrix @ image.ravel(), 0.01, **how)
    kspace, half = centred_fft(coil_maps((16, 16), 3) * truth), np.arange(16) > 3
    given = {"weight": 0.01, "model": "rof1"}
    yield "phase", tv.reconstruct(kspace[0], half, phase_weight=0.2, **given)
    yield "two sets", tv.reconstruct(kspace, coil_axis=0, map_sets=2, **given)
    whitened = {"noise_covariance": np.eye(3) + 0.2, "virtual_coils": 2}
    yield "virtual coils", tv.reconstruct(kspace, coil_axis=0, **whitened, **given)
    study = tv.study(truth, models=["zero_filled", "rof1"], rates=[0.5], weight=0.01)
    yield "study", np.array([row["NRMSE"] for row in study.rows])
    optics = {"na": 1.2, "wavelength": 0.5, "spacing": (0.3, 0.1, 0.1)}
    for kind in ("widefield", "confocal"):
        yield f"psf {kind}", tv.psf.microscope((5, 9, 9), kind=kind, **optics)


def _chains():
    striped, viewer = _striped(), ViewerModel()
    first = tv.io.Recipe("destripe", {"weight": 2, **STRIPES})
    chain = tv.io.Recipe("denoise", {"weight": 0.1}, before=(first,))
    yield "chain", tv.apply(viewer, viewer.add_image(striped, name="b"), chain)
    yield from ((f"layer {layer.name}", layer.data) for layer in viewer.layers[1:])
    with tempfile.TemporaryDirectory() as folder:
        np.save(source := f"{folder}/in.npy", striped)
        tv.io.write_recipe(recipe := f"{folder}/chain.json", chain)
        assert main(["run", recipe, source, "-o", f"{folder}/chain.npy"]) == 0
        yield "command chain", np.load(f"{folder}/chain.npy")
        flags = [f"--{name}={value}" for name, value in STRIPES.items()]
        assert main(["destripe", source, "-o", f"{folder}/out.npy", "--weight=2", *flags]) == 0
        yield "command destripe", np.load(f"{folder}/out.npy")


def layer_names():
    """The names of the layers that `tv.apply` adds, for calls that leave the choices to it."""
    y, x = np.ogrid[:48, :48]
    smooth = 60 + 40 * np.sin(y / 7) * np.cos(x / 9)  # for which ROF2 is the better model
    image = np.random.default_rng(0).poisson(smooth).astype("f4")
    optics = {"shape": "widefield", "na": 1.2, "wavelength": 0.5}
    calls = {
        "denoise": ("denoise", {}),
        "denoise, any model": ("denoise", {"model": "auto"}),
        "denoise, TGV": ("denoise", {"model": "tgv"}),
        "deblur": ("deblur", {"psf": {"shape": "gaussian", "size": 1}}),
        "deblur, optics": ("deblur", {"psf": optics, "spacing": [0.1, 0.1]}),
        "deblur, photons": ("deblur", {"psf": tv.psf.gaussian(1), "noise_model": "poisson"}),
        "inpaint": ("inpaint", {"mask": image > 110}),
        "destripe": ("destripe", {}),
        "reconstruct": ("reconstruct", {}),
        "recipe": (tv.io.Recipe("denoise", {}, before=(tv.io.Recipe("destripe", {}),)), {}),
    }
    names = {}
    for call, (task, keywords) in calls.items():
        viewer = ViewerModel()
        with warnings.catch_warnings(action="ignore"):
            tv.apply(viewer, viewer.add_image(image, name="a"), task, **keywords)
        names[call] = [layer.name for layer in viewer.layers]
    return names


def results():
    """The arrays of every task, model, solver and way in at given weights, and their parameters."""
    arrays, parameters = {}, {}
    groups = [_each_model, _papers, _options, _scans, _tiles_layers_and_files]
    groups += [_series_and_stripes, _operators_and_studies, _chains]
    with warnings.catch_warnings(action="ignore", category=tv.ConvergenceWarning):
        for group in groups:
            for name, result in group():
                arrays[name] = np.asarray(result)
                if isinstance(result, tv.Result):
                    parameters[name] = result.parameters
                    if result.misfit is not None:
                        arrays[f"{name} misfit"] = result.misfit
    return arrays, parameters


def recipe_fields():
    """Every field of a recipe, at its default."""
    return {
        name: {field: one.default for field, one in task.parameters.items()}
        for name, task in TASKS.items()
    }


if __name__ == "__main__":
    folder, (arrays, parameters) = HERE / sys.argv[1], results()
    folder.mkdir(exist_ok=True)
    contents = {
        "surface": surface(),
        "parameters": parameters,
        "recipe-fields": recipe_fields(),
        "layer-names": layer_names(),
    }
    for name, content in contents.items():
        (folder / f"{name}.json").write_text(json.dumps(content, separators=(",", ":")) + "\n")
    np.savez_compressed(folder / "results.npz", **arrays)
