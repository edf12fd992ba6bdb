"""The rows that say what to process: how much, along which axes, at which level."""

import math
from collections.abc import Mapping

import numpy as np
from magicgui import widgets
from napari.layers import Layer

from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import collected
from napari_tv.core.mri.kspace import KSpace
from napari_tv.core.tasks.parameters import Parameter
from napari_tv.pipeline.roles import SPACE, Roles
from napari_tv.viewer.layers import images
from napari_tv.viewer.layers.queries import kind_of, levels_of
from napari_tv.widgets.parts.fields import Choice, Field, Note, Tick, let_shrink, row_for

_QUICK = 2**27  # voxels that take seconds; more than that starts with one slice
_ROLES = {"Z": "space", "T": "time", "C": "channels"}
_ASK = "Is this stack depth or time? Nothing says, so the choice above is a guess."
_NAMED = 5  # more channels than this would fill the panel
_SHORT = 16  # one of the last two axes is surely space if it is longer


class AxisRoles(Field):
    """A choice of role for each axis. Its value is their letters, or None if they are as found."""

    def __init__(self, declared: Parameter) -> None:
        tooltip = "Only space is smoothed along. Each channel gets its own automatic settings."
        column = widgets.Container(labels=False)
        column.margins = (0, 0, 0, 0)
        column.native.layout().setSpacing(3)
        super().__init__(declared.name, declared.label, tooltip, column)
        self.optional = True
        self._found, self._choices = "", dict[int, widgets.ComboBox]()

    def offer(self, names: list[str], shape: tuple[int, ...], letters: str) -> None:
        """Show a layer's axes."""
        self._found, self._choices = letters, {}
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
            same = choice.value == "Z" and letters[axis] in SPACE
            letters[axis] = letters[axis] if same else choice.value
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
            Choice(name, declared[name].label, declared[name].sentence, {})
            for name in ("scope", "level")
        )
        self.axes, self.spacing = AxisRoles(declared["axes"]), row_for(declared["spacing"])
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
        """Offer what suits a layer, and choose the likely one."""
        is_image = layer is not None and kind_of(layer) == "Image"
        ndim, self._known = layer.ndim if is_image else 0, None
        shapes = [level.shape[:ndim] for level in levels_of(layer)] if is_image else []
        self.level.offer({k: " × ".join(map(str, shape)) for k, shape in enumerate(shapes)})
        self.level.show(len(shapes) > 1)
        self.spacing.value = None
        self.spacing.show(is_image)
        for field in (self.scope, self.axes):
            field.show(ndim > 2)
        if is_image:
            self.level.value, known = 0, images.known(layer)
            roles = Roles.of(known.image, {})
            own = enumerate(known.image.axes[:ndim])
            names = [f"Axis {axis}" if letter == "Q" else letter for axis, letter in own]
            self.axes.offer(names, shapes[0], roles.letters[:ndim])
            self._offer_scopes(roles, shapes[0])
            self._known = known
        self._describe()

    def _offer_scopes(self, roles: Roles, shape: tuple[int, ...]) -> None:
        options = dict(self._scopes)
        if len(shape) < 4 or "T" not in roles.letters:
            options["all"] = options["volume" if len(roles.volume) == len(shape) else "all"]
            del options["volume"]
        self.scope.offer(options)
        likely = "volume" if "volume" in options else "all"
        large = math.prod(shape[axis] for axis in {*roles.volume, *range(len(shape))[-3:]}) > _QUICK
        self.scope.value = "slice" if large else likely

    def _describe(self) -> None:
        """Say where the axes and the voxel size come from."""
        words = []
        if (known := self._known) is not None:
            roles, chosen = Roles.of(known.image, {"axes": self.axes.value}), "your choice"
            sides = " × ".join(f"{roles.sides[axis]:.4g}" for axis in roles.volume)
            size = f"{sides} {known.image.unit}".strip()
            self.spacing.widget.native.setPlaceholderText(sides)
            self.spacing.set_unit(known.image.unit or "µm")
            if self.axes.shown:
                origin = chosen if self.axes.value else known.axes_from
                words.append(f"Axes from {origin}." if origin else _ASK)
            if self.spacing.widget.value.strip():
                words.append(f"Voxel size from {chosen}.")
            elif known.size_from and any(known.image.axes[axis] in "TC" for axis in roles.volume):
                words.append(f"The step along z is unknown; enter it {self._where}.")
            elif known.size_from:
                words.append(f"Voxel size {size}, from {known.size_from}.")
            elif len(roles.volume) > 2:
                words.append(f"The voxel size is unknown; enter it {self._where}.")
            if all(names := [x.name for x in known.image.channels]) and 1 < len(names) <= _NAMED:
                words.append(f"Channels: {', '.join(names)}.")
        self.source.value = " ".join(words)
        self.source.show(bool(words))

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

    def fill_in(self, keywords: Keywords) -> None:
        """Take what a recipe says of these rows."""
        if self._known is None:
            return
        for field in (self.scope, self.level):
            if field.shown and field.name in keywords:
                wanted = keywords[field.name]
                field.value = wanted if wanted in field.options or field is self.level else "all"
        roles = ("axes", "batch_axes", "separate_axis", "time_axis", "short_axes")
        given: Keywords = {name: keywords[name] for name in roles if name in keywords}
        if np.size(keywords.get("spacing", ())) == 3 <= len(self._known.image.axes):
            given["short_axes"] = "depth"
        with collected():
            self.axes.value = Roles.of(self._known.image, given).letters
        self.spacing.value = keywords.get("spacing")
