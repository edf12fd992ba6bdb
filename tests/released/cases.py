"""What release 0.1.0 promises. Run with that release, this writes the files beside it."""

import inspect
import json
from pathlib import Path

import npe2
import numpy as np
from napari.components import ViewerModel

import napari_tv as tv
from napari_tv.cli import options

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
    return {"signatures": signatures, "flags": flags, "widgets": widgets, "samples": samples}


def damaged():
    """A small image, and a hole in it."""
    y, x = np.ogrid[:12, :14]
    image = (np.hypot(y - 5, x - 6) < 4) + 0.03 * x + 0.1 * np.sin(y * y + 7.0 * x * y + x)
    return image, (y * 3 + x * x) % 7 == 0


def results():
    """A result of each task and model, at given weights."""
    (image, hole), psf = damaged(), tv.psf.gaussian(1)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    found = {}
    for model in ("rof1", "rof2", "tgv", "tvdis", "graph"):
        found[f"denoise {model}"] = tv.denoise(image, 0.1, model=model)
        found[f"inpaint {model}"] = tv.inpaint(image, hole, 0.05, model=model)
        found[f"deblur {model}"] = tv.deblur(image, psf, 0.02, model=model)
        found[f"reconstruct {model}"] = tv.reconstruct(kspace, ~hole, 0.02, model=model)
    found["deblur j"] = tv.deblur(image, psf, 0.02, damping=0.01, nonnegative=True)
    found["graph"] = tv.denoise_graph(image[3], [(k, (5 * k + 1) % 14) for k in range(14)], 0.1)
    stack, viewer = np.array([np.roll(image, k, 1) for k in range(5)]), ViewerModel()
    found["tiled"] = tv.tiled("denoise", stack, weight=0.1, tile=8)
    layer = viewer.add_image(stack, scale=(2, 1, 1))
    found["apply"] = tv.apply(viewer, layer, "denoise", weight=0.1)
    found["apply batch"] = tv.apply(viewer, layer, "denoise", weight=0.1, batch_axes=[0])
    return {name: np.asarray(result) for name, result in found.items()}


if __name__ == "__main__":
    (HERE / "surface.json").write_text(json.dumps(surface(), separators=(",", ":")) + "\n")
    np.savez_compressed(HERE / "results.npz", **results())
