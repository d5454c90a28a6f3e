"""Exact precision, power and the search for a design: arrays in, arrays out."""
