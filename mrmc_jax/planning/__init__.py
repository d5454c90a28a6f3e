"""Before a study: exact precision, sensitivity and sizing."""
