"""Agencies' data: import, calibration and export."""
