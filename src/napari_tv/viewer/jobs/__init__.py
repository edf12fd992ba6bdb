"""One file a task: how layers become its arguments, and its result becomes layers."""
