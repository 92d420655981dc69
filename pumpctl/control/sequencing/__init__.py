"""Which pumps run: hand, off and auto, lead and lag, staging, sleep, pipe fill and the fallback."""
