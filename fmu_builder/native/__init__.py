"""C generation, the C runtime, the compiler and its cache."""
