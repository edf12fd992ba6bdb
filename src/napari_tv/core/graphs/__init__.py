"""Total variation on any graph: its edges, and the kernels over them."""
