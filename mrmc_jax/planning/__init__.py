"""Before a study: exact precision, sensitivity, evaluation and sizing."""
