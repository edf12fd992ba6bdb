"""What is done to the frames of a series before and after they are solved together."""
