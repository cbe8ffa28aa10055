"""What is inferred from the readings: waves, vehicle counts, cell densities and ramp queues."""
