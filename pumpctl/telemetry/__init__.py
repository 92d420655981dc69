"""A station's JSON, MQTT and Prometheus. Nothing in control waits on them."""
