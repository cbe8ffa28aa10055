"""`rampctl demo`: the services as child processes, and the comparison that follows their run."""
