"""A station with no drives of its own, which only resets the Δp setpoint of the building's loop."""
