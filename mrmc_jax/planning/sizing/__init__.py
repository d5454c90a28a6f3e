"""The readers and cases that a study needs."""
