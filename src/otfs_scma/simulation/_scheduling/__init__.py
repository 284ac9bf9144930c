"""Deciding which frames to run next, and where."""
