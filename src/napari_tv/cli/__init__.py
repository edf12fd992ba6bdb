"""The ``napari-tv`` command. It needs no display, and loads no Qt but for the demo."""

import io
import sys
from collections.abc import Sequence

from napari_tv.core.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Return 0, or 1 if a file failed, or 2 if nothing could be started."""
    from napari_tv.cli import commands, options

    for stream in (sys.stdout, sys.stderr):  # redirected, they may lack the letters of a name
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")
    chosen = options.parser().parse_args(arguments)
    command = {"demo": commands.demo, "mask": commands.mask}.get(chosen.command, commands.run)
    try:
        return command(chosen)
    except (InputError, OSError) as error:
        print(f"napari-tv: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("napari-tv: stopped. The same command goes on from here.", file=sys.stderr)
        return 130
