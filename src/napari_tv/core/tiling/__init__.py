"""Images too large for memory, as overlapping tiles in a dask graph."""
