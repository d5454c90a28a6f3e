"""Questions about the panel: a reading against its mean, and each reader against the rest."""
