"""Fit a model to a pilot study by the method of moments."""
