"""Between layers and the core: what `tv.apply` and the widgets share. Needs no Qt."""
