"""Shows the values of a function's defaults in the API page, where its source only names them."""

import inspect
from typing import Any

import griffe


class DefaultValues(griffe.Extension):
    """Replaces a default such as ``_DEFAULTS.tol`` by its value, such as 0.001."""

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        """Look up each default that comes from a task's settings."""
        for parameter in func.parameters:
            if str(parameter.default).startswith(("_DEFAULTS.", "Settings.")):
                signature = inspect.signature(griffe.dynamic_import(func.path))
                parameter.default = repr(signature.parameters[parameter.name].default)
