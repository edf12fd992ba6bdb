"""The public tasks: check the input, wire a data term to a regulariser, solve."""
