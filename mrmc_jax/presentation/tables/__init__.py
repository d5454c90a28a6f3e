"""The tables of an analysis, as the terminal, the notebook and the report all show them."""
