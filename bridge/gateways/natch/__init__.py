"""Natch, the line protocol of the Minnesota Department of Transportation's cabinets."""
