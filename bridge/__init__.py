"""What the controller and the plant share: site file, units, messages, MQTT link and recordings."""
