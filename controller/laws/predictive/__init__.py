"""The `predictive` law, and the rule by which it shares a bottleneck among the ramps."""
