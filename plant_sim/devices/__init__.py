"""Detectors, meters and the links between them and the controller."""
