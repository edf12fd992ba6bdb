"""One file a task: check the input, wire a problem together, and solve it."""
