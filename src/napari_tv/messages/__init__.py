"""Sentences for people: a run as a paper's methods, and messages in each interface's words."""
