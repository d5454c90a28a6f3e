"""From a `Study` to a result in words and numbers: always float64, always NumPy and pandas values."""
