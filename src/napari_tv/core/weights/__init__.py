"""Choosing a weight from the data."""
