"""Limits of agreement for multi-reader multi-case studies."""

__version__ = "0.1.0"
