"""Runs at many values of their inputs: finding the inputs, fitting the mean, and the results."""
