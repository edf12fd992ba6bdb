"""How work runs: threads, Cancel, compiled kernels, and the time left."""
