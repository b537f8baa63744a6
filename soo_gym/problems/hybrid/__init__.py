"""The hybrid plant: generators that run at part load, a battery, and outages."""
