"""What kernels are built from: cached compilation, structs, raw pointers and vector arithmetic."""
