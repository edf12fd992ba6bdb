"""The release. Raise it with each one, and say in docs/upgrading.md what changes for a user."""

__version__ = "0.9.0"
