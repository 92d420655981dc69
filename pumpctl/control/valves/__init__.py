"""What the coils' valves say about the Δp. Nothing here knows of pumps, so that any loop's setpoint can be reset."""
