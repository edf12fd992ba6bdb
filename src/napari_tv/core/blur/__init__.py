"""Blur: point-spread functions, and convolution on a padded periodic domain."""
