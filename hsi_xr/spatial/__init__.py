"""Stage 2 on NumPy arrays: one class's map in, its denoised map out."""
