"""From a file or a table to a study, and from a study to its result."""
