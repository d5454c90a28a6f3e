"""Agreement on categories: of scores that are cut at thresholds, or that are ordinal already."""
