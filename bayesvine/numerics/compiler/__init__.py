"""From formulas to vector code, and from kernels to programs with their gradients."""
