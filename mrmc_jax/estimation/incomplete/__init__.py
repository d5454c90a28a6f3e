"""The analysis of any pattern of readings: projections, Henderson's tables, and the four kinds from them."""
