"""The error to expect of a result, from restoring simulated measurements of a known scene."""
