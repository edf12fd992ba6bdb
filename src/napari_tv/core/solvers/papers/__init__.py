"""The five papers' own methods, which are offered for comparison."""
