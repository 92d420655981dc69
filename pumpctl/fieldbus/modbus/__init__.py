"""Modbus: buses, points, drive profiles, and the server that exposes a simulated plant."""
