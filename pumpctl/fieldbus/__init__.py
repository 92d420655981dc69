"""Field buses."""
