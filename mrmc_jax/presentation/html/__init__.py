"""Results as HTML: a notebook's summary, and the report."""
