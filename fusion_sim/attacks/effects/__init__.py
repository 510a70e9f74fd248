"""What an attack does to the packets of a sensor."""
