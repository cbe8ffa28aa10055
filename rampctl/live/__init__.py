"""Running against a broker: the demo, the dashboard and the plant's run."""
