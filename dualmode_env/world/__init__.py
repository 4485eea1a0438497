"""What happens whatever the scheduler does: placement, path loss, blockage and traffic."""

STRETCH_SLOTS = 256  # that are drawn at a time
