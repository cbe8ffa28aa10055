"""Messages, topics, their encoding and their limits. Nothing here does I/O."""
