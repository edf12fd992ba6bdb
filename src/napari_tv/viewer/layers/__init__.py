"""Reading napari's layers: their pixels, axes and place, and which belong together."""
