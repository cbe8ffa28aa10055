"""The road models."""
