"""Training the network that finds a blur: ``python -m fitting.blur``."""
