"""Applying a recipe to files: what the command line and the widgets' folder runs share."""
