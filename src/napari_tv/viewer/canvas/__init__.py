"""What the canvas shows: new layers, their order, and the ways to compare them."""
