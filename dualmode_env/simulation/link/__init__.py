"""What the stages do beyond the paper's cell: fading with memory, blockage of finite depth and the NR link."""
