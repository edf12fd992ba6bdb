"""Cartesian MRI: sampling, coils, wavelets and the data term."""
