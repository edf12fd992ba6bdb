"""Train the network, and write the file that the package ships."""

import argparse
from pathlib import Path

from fitting.blur import training
from napari_tv.core.selection.blind import network

_UPDATES = 22_000

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=_UPDATES)
    parser.add_argument("--output", type=Path, default=Path(network.__file__).parent / network.FILE)
    training.train(**vars(parser.parse_args()))
