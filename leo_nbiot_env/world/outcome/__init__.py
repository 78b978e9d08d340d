"""What came of it all: the `deliveries`, the `service` KPIs, and each device's `energy`."""
