"""ANOVA, limits of agreement and their intervals: arrays in, arrays out."""
