"""What carries bits."""
