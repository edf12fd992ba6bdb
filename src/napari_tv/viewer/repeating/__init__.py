"""A finished run as a recipe, as a script, or as a paper's methods text."""
