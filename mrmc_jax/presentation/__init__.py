"""Text, plots and pages. Only the plotting modules import matplotlib."""
