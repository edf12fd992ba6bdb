"""The ``napari-tv`` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(prog="napari-tv")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="restore a sample")
    parser.parse_args(arguments)

    from napari_tv import demo

    if reason := demo.why_no_viewer():
        path = Path("napari-tv-demo.png").resolve()
        print(f"{reason}, so the demo goes into a picture.")
        print(f"{demo.into_picture(path)}. Before and after: {path}")
    else:
        demo.in_viewer()
    return 0
