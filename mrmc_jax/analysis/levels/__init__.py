"""The mean and the limits as functions of the level of a case."""
