"""Inpainting: where the holes are, how to start in them, and subdomains."""
