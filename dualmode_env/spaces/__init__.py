"""What an agent sees and does: action forms, observations and features."""
