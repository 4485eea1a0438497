"""What one slot does, compiled and batched."""
