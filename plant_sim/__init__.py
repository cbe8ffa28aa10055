"""The simulated road, with its detectors, its meter and the delay between them and the controller."""
