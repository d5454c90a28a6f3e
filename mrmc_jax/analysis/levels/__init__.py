"""The mean and the limits as smooth functions of the level of a case."""
