"""Which readings are to be believed, and what they say of the drives, the flow and the load."""
