"""Records in; text, plots and pages out. Only `plots` and the report import matplotlib."""
