"""From a building's trend logs to what its pumps use, what could be saved, and what is wrong."""
