"""What drives the road: demand, events and the initial state."""
