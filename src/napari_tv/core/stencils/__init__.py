"""Linear operators made of shifted copies of an image, and the compiled sweeps that run them."""
