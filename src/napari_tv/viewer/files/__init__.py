"""What the manifest gives napari: readers, writers and sample data."""
