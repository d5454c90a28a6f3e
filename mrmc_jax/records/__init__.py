"""The plain frozen records that results are made of."""
