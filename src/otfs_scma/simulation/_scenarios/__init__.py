"""Describing a scenario: its settings, receivers and files."""
