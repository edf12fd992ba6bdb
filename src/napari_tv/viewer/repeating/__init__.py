"""A finished run as a recipe, or as a script."""
