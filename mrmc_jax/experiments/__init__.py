"""Sweeps over parameters, and the reproduction of the paper."""
