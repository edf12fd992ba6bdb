"""The dock widgets: one shared panel, and one short file a tool."""
