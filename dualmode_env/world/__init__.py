"""What happens whatever the scheduler does: placement, path loss, blockage and traffic."""
