"""mmWave beams: their gains, their reports, the one in use, and the interference along them."""
