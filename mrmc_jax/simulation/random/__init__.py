"""Keys, random bits and exact draws."""
