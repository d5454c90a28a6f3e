"""Sweeps, sensitivities, sizing and the paper's experiments, as labelled tables in float64."""
