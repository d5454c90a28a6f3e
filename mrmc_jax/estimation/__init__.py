"""ANOVA and limits of agreement: arrays in, arrays out."""
