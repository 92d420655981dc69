"""The pressure loop, and its gains."""
