"""Models of reader studies, one file for each family."""
