"""Arrays in, Result out. Private: use the names in `napari_tv`. Never imports napari or Qt."""
