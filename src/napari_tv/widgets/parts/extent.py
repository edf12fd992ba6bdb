"""The rows that say what to process: how much, along which axes, at which level."""

import math
from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
from magicgui import widgets
from napari.layers import Layer

from napari_tv.core.errors import collected
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.tasks.parameters import Parameter
from napari_tv.pipeline.roles import SPACE, Roles
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.queries import kind_of, levels_of
from napari_tv.widgets.parts.fields import Dropdown, Field, Note, Tick, let_shrink, row_for

_QUICK = 2**27  # voxels that take seconds; more than that starts with one slice
_ROLES = {"Z": "space", "T": "time", "C": "channels"}
_ASK = "Is this stack depth or time? Nothing says, so the choice above is a guess."
_NAMED = 5  # more channels than this would fill the panel
_SHORT = 16  # one of the last two axes is surely space if it is longer


class ExtentSettings(TypedDict, total=False):
    """The keywords of `tv.apply` that say what to process."""

    scope: str | None
    level: int
    spacing: float | Sequence[float]
    axes: str | None
    batch_axes: Sequence[int]
    separate_axis: int | None
    time_axis: int | str | None
    short_axes: str


class AxisRoles(Field):
    """A choice of role for each axis. Its value is their letters, or None if they are as found."""

    def __init__(self, declared: Parameter) -> None:
        tooltip = "Only space is smoothed along. Each channel gets its own automatic settings."
        column = widgets.Container(labels=False)
        column.margins = (0, 0, 0, 0)
        column.native.layout().setSpacing(3)
        super().__init__(declared.name, declared.label, tooltip, column)
        self.optional = True
        self._found = ""  # the letters before the user changed any
        self._choices: dict[int, widgets.ComboBox] = {}

    def offer(self, names: list[str], shape: tuple[int, ...], letters: str) -> None:
        """Show a list of roles for each of a layer's axes that is not surely space."""
        self._found = letters
        self._choices = {}
        self.widget.clear()
        for axis, (name, size) in enumerate(zip(names, shape, strict=True)):
            if axis < len(shape) - 2 or size <= _SHORT or letters[axis] not in SPACE:
                roles = _ROLES | ({"Z": "depth"} if len(name) > 1 else {})
                options = [(f"{name} ({size}): {role}", letter) for letter, role in roles.items()]
                self._choices[axis] = widgets.ComboBox(choices=options)
                let_shrink(self._choices[axis].native)
        self.value = None
        self.widget.extend(list(self._choices.values()))

    @property
    def value(self) -> str | None:
        letters = list(self._found)
        for axis, choice in self._choices.items():
            stays_space = choice.value == "Z" and letters[axis] in SPACE  # and keeps its Y or X
            if not stays_space:
                letters[axis] = choice.value
        return None if "".join(letters) == self._found else "".join(letters)

    @value.setter
    def value(self, letters: str | None) -> None:
        for axis, choice in self._choices.items():
            letter = (letters or self._found)[axis]
            choice.value = letter if letter in _ROLES else "Z"


class Extent:
    """Scope, axes, voxel size, channel layers and level, each shown only where it applies."""

    def __init__(self, declared: Mapping[str, Parameter], *, sizes_in_view: bool) -> None:
        self._where = "below" if sizes_in_view else "under Solver settings"
        self._scopes = declared["scope"].choices
        self.scope, self.level = (
            Dropdown(name, declared[name].label, declared[name].sentence, {})
            for name in ("scope", "level")
        )
        self.axes = AxisRoles(declared["axes"])
        self.spacing = row_for(declared["spacing"])
        self.spacing.optional = True
        self.channels = Tick("channels", "", "Each layer gets its own weight and PSF.", True)
        self.channels.gives_keyword = False
        self.source = Note("source")
        self.main = [self.scope, self.axes, self.source, self.channels, self.level]
        self.fields = [*self.main, self.spacing]
        self._known: images.Known | None = None
        for field in (self.axes, self.spacing):
            field.on_change(self._describe)

    def follow(self, layer: Layer) -> None:
        """Show the rows that suit a new input, with their likely values."""
        is_image = layer is not None and kind_of(layer) == "Image"
        ndim = layer.ndim if is_image else 0
        self._known = None
        shapes = [level.shape[:ndim] for level in levels_of(layer)] if is_image else []
        self.level.offer({k: " × ".join(map(str, shape)) for k, shape in enumerate(shapes)})
        self.level.show(len(shapes) > 1)
        self.spacing.value = None
        self.spacing.show(is_image)
        for field in (self.scope, self.axes):
            field.show(ndim > 2)
        if is_image:
            self.level.value = 0
            known = images.known(layer)
            roles = Roles.of(known.image, {})
            letters = enumerate(known.image.axes[:ndim])
            names = [f"Axis {axis}" if letter == "Q" else letter for axis, letter in letters]
            self.axes.offer(names, shapes[0], roles.letters[:ndim])
            self._offer_scopes(roles, shapes[0])
            self._known = known
        self._describe()

    def _offer_scopes(self, roles: Roles, shape: tuple[int, ...]) -> None:
        """Offer a slice, a volume or all, and choose one that is done in seconds.

        "Volume" differs from "all" only for a time lapse of volumes.
        """
        options = dict(self._scopes)
        if len(shape) < 4 or "T" not in roles.letters:
            options["all"] = options["volume" if len(roles.volume) == len(shape) else "all"]
            del options["volume"]
        self.scope.offer(options)
        likely = "volume" if "volume" in options else "all"
        volume_axes = {*roles.volume, *range(len(shape))[-3:]}
        large = math.prod(shape[axis] for axis in volume_axes) > _QUICK
        self.scope.value = "slice" if large else likely

    def _describe(self) -> None:
        """Say where the axes and the voxel size come from, and name the channels."""
        sentences = []
        if (known := self._known) is not None:
            roles = Roles.of(known.image, {"axes": self.axes.value})
            sides = " × ".join(f"{roles.sides[axis]:.4g}" for axis in roles.volume)
            self.spacing.widget.native.setPlaceholderText(sides)
            self.spacing.set_unit(known.image.unit or "µm")
            if self.axes.shown:
                origin = "your choice" if self.axes.value else known.axes_from
                sentences.append(f"Axes from {origin}." if origin else _ASK)
            if about_size := self._voxel_size_sentence(known, roles, sides):
                sentences.append(about_size)
            names = [channel.name for channel in known.image.channels]
            if all(names) and 1 < len(names) <= _NAMED:
                sentences.append(f"Channels: {', '.join(names)}.")
        self.source.value = " ".join(sentences)
        self.source.show(bool(sentences))

    def _voxel_size_sentence(self, known: images.Known, roles: Roles, sides: str) -> str:
        """Say where the voxel's `sides` come from, or ask for them; "" if they do not matter."""
        if self.spacing.widget.value.strip():
            return "Voxel size from your choice."
        if known.size_from and any(known.image.axes[axis] in "TC" for axis in roles.volume):
            return f"The step along z is unknown; enter it {self._where}."
        if known.size_from:
            size = f"{sides} {known.image.unit}".strip()
            return f"Voxel size {size}, from {known.size_from}."
        if len(roles.volume) > 2:
            return f"The voxel size is unknown; enter it {self._where}."
        return ""

    @property
    def has_time(self) -> bool:
        """Whether an axis is time, or nobody has said that none is."""
        if self._known is None or not self.axes.shown:
            return False
        return "T" in self._letters() or ("Q" in self._known.image.axes and not self.axes.value)

    @property
    def names_time(self) -> bool:
        """Whether the layer or its file calls an axis time."""
        return self._known is not None and "T" in self._known.image.axes

    @property
    def guesses_depth(self) -> bool:
        """Whether a run smooths along an axis of which nobody has said that it is depth."""
        if self._known is None or not self.has_time or self.scope.value == "slice":
            return False
        return "T" not in self._letters() and "Z" in self._letters()

    def _letters(self) -> str:
        """Return the letters of the input's axes, with the user's choices of their roles."""
        assert self._known is not None
        return Roles.of(self._known.image, {"axes": self.axes.value}).letters

    def take_for_time(self) -> None:
        """Call the first axis without a name time, unless another is."""
        if self._known is not None and self.has_time and "T" not in self._letters():
            self.axes.value = Roles.of(self._known.image, {"time_axis": "auto"}).letters

    def offer_channels(self, count: int) -> None:
        """Offer to restore the input's fellow channel layers too."""
        self.channels.widget.text = f"All {count} channel layers"
        self.channels.show(count > 1)

    def offer_slices(self, scan: KSpace | None) -> None:
        """Offer one slice or all, for MRI. Raw k-space is sliced along its batch axes alone."""
        if self.scope.shown:
            self.scope.offer({"slice": "This slice", "all": "All slices"})
            self.scope.value = "slice"
            self.scope.show(scan is None or bool(scan.batch_axes))
        self.axes.show(False)
        self.source.show(False)

    def fill_in(self, keywords: ExtentSettings) -> None:
        """Set these rows to a recipe's keywords. A scope that is not on offer becomes "all"."""
        if self._known is None:
            return
        if self.scope.shown and "scope" in keywords:
            self.scope.value = (
                keywords["scope"] if keywords["scope"] in self.scope.options else "all"
            )
        if self.level.shown and "level" in keywords:
            self.level.value = keywords["level"]
        role_names = ("axes", "batch_axes", "separate_axis", "time_axis", "short_axes")
        given = {name: value for name, value in keywords.items() if name in role_names}
        if np.size(keywords.get("spacing", ())) == 3 <= len(self._known.image.axes):
            given["short_axes"] = "depth"  # three sides of a voxel mean a volume
        with collected():
            self.axes.value = Roles.of(self._known.image, given).letters
        self.spacing.value = keywords.get("spacing")
