"""Keeping counts, and turning them into results."""
