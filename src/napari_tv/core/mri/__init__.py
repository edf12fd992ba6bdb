"""MRI: sampling, coils and the Fourier transforms."""
