"""Comparisons of MRI methods on retrospectively undersampled data, for a paper."""
