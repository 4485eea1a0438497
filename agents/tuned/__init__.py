"""The compiled rule `tuned`, its constants, and the networks that `learned` adds to it."""
