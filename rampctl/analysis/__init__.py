"""Figures and findings about a site or a run."""
