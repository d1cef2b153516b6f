"""What is asked: instruments, readings and windows, validated and tied to a model."""
