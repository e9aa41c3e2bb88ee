"""Searching a space of designs with noisy runs."""
