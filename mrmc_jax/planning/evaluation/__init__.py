"""How the analysis fares on simulated studies: coverage, power and width."""
