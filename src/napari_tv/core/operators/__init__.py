"""What is measured of an image: one file a linear operator."""
