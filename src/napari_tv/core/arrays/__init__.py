"""From a caller's arrays and arguments to the checked frames that solvers work on."""
