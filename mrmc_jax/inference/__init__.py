"""Confidence intervals and tests, on the host: every rule that decides one."""
