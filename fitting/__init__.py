"""Fits the automatic weight on simulated images. No real image goes into it."""
