"""What a set of meters can see, and which meter to add."""
