"""The tasks that tiles, recipes, the command line and the viewer know by name."""

from napari_tv.core.arrays import checks
from napari_tv.core.tasks.deblur import DEBLUR
from napari_tv.core.tasks.denoise import DENOISE
from napari_tv.core.tasks.destripe import DESTRIPE
from napari_tv.core.tasks.inpaint import INPAINT
from napari_tv.core.tasks.reconstruct import RECONSTRUCT
from napari_tv.core.tasks.task import AnyTask

_ALL: tuple[AnyTask, ...] = (DENOISE, DEBLUR, INPAINT, DESTRIPE, RECONSTRUCT)
TASKS = {task.name: task for task in _ALL}


def task_named(name: object) -> AnyTask:
    """Return the task of some name, or say which names there are."""
    return TASKS[checks.choice("task", name, TASKS)]
