"""Measurements of speed, and the studies behind the figures in the docs. Not installed with the product."""
