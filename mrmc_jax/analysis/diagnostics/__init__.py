"""Checks of what the limits assume. Each gives warnings in words, and none changes a result."""
