"""What the kernels of several costs and filters share."""
