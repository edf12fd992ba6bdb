"""Stripes, rings and ripple in images: measuring them, and the TV models that remove them."""
