"""The public functions on an ``xarray.DataArray``, whose axes may be given by their names."""

from collections.abc import Mapping
from typing import Any

from napari_tv.core import findings
from napari_tv.core.arrays import checks, labels
from napari_tv.core.findings import Finding
from napari_tv.core.tasks.task import AnyTask

# The keyword that suits an axis, by the letter of its role.
_KEYWORDS = {"C": "separate_axis", "S": "channel_axis", "T": "time_axis"}


def unlabelled(
    task: AnyTask, image: Any, arguments: Mapping[str, Any]
) -> tuple[Any, dict[str, object], list[Finding]]:
    """Return an image's bare values, the arguments with numbered axes, and any doubts on those.

    An axis of channels or time that no argument names is smoothed along, and so gets a warning.
    Any other array comes back as it is.
    """
    if not labels.is_labelled(image):
        return image, dict(arguments), []
    numbered = labels.with_numbered_axes(arguments, image.dims)
    with_a_role = {
        axis
        for keyword in labels.AXIS_KEYWORDS
        for axis in checks.axes(keyword, numbered.get(keyword), image.ndim)
    }
    doubts = []
    for axis, name in enumerate(image.dims):
        keyword = _KEYWORDS.get(labels.letter_for(name))
        is_a_trace = image.ndim == 1
        if keyword and axis not in with_a_role and image.shape[axis] > 1 and not is_a_trace:
            keyword = keyword if keyword in task.parameters else "batch_axes"
            value = [name] if keyword == "batch_axes" else name
            doubts.append(findings.AXIS_AS_SPACE(name=str(name), argument=f"{keyword}={value!r}"))
    findings.issue(doubts)
    return image.data, numbered, doubts
