"""Faults that follow whole lines or rings, and ripple: measuring them, and posing their removal."""
