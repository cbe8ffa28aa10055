"""Simulated roadside cabinets on loopback, which stand between a plant and a central system."""
