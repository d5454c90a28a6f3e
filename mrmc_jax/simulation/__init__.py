"""Models of reader studies, random draws, and the runner of Monte Carlo trials."""
