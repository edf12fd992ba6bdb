"""Choosing the noise model, the weight and the regulariser from the data."""
