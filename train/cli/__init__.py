"""What the commands share: flags, output streams and exit codes."""
