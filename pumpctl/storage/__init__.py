"""The state file, its migrations and its copy, and the flight recorder."""
