"""One set of automatic values for all the files of a folder."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from napari_tv.batch.process import Item, loaded_step, restoration, solve
from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import InputError, collected
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.runtime.threads import checkpoint
from napari_tv.core.selection.ridges import apart
from napari_tv.pipeline.recipe import Recipe
from napari_tv.pipeline.reconstruction import Reconstruction

_MOST = 32  # files that are looked at


def frozen(recipe: Recipe, items: Sequence[Item]) -> Recipe:
    """Return a recipe with typed values: for each channel, those typical of some of the files."""
    places = np.unique(np.linspace(0, len(items) - 1, _MOST).round().astype(int))
    steps: list[Recipe] = []
    for step in recipe.steps:
        found, failure = [], InputError("There is no file to choose the values from.")
        for item in (items[place] for place in places):
            checkpoint()
            try:
                with collected():
                    found.append(_trial(item, steps, step))
            except InputError as error:  # its own run will say so
                failure = error
        if not found:
            raise failure
        steps.append(Recipe(step.task, step.parameters | _for_all(found)))
    return Recipe.chain(steps)


def _trial(item: Item, before: list[Recipe], step: Recipe) -> Keywords:
    source = next(iter(item.scenes().values()))()
    for earlier in before:
        source = solve(item, source, *loaded_step(earlier, {})).passed_on
    task, given = loaded_step(step, {})
    if isinstance(source, KSpace) or task.takes_kspace:
        result = Reconstruction(source, task, given).run(max_iter=1)
    else:
        result = restoration(item, source, task, given).trial()
    return task.frozen(result.parameters, result.noise_level)


def _for_all(found: list[Keywords]) -> Keywords:
    """Return the values for the commonest number of channels, as lists if there are several."""
    ((count, _),) = Counter(np.size(x["weight"]) for x in found).most_common(1)
    alike = [x for x in found if np.size(x["weight"]) == count]
    each = [
        _typical(
            [
                {name: np.broadcast_to(x, count)[k].item() for name, x in own.items()}
                for own in alike
            ]
        )
        for k in range(count)
    ]
    names = [name for name in each[0] if all(name in own for own in each)]
    return each[0] if count == 1 else {name: [own[name] for own in each] for name in names}


def _typical(found: list[Keywords]) -> Keywords:
    """Return the commonest choices, with the medians of the numbers that went with them."""

    def choices(own: Keywords) -> tuple[object, ...]:
        return tuple((k, x if isinstance(x, str) else None) for k, x in sorted(own.items()))

    found = [own for own in found if own["weight"]] or found
    ((usual, _),) = Counter(map(choices, found)).most_common(1)
    found = [own for own in found if choices(own) == usual]
    typical = dict(found[0])
    for name in (name for name, x in typical.items() if not isinstance(x, str)):
        values = [own[name] for own in found]
        typical[name] = float(np.median(values))
        if name == "angle":  # 179° lies beside 1°
            typical[name] = min(values, key=lambda x: apart(np.array(values), x).sum())
    if "background" in typical:  # whatever is darker is cut off
        typical["background"] = min(own["background"] for own in found)
    return typical
