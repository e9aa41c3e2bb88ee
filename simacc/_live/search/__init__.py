"""Searching a space of designs with a running model."""
