"""The simulated plant. The controller never sees its truth."""
