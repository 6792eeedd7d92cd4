"""The search for a stream's model. Only encoders use it, and it may change without changing the format."""
