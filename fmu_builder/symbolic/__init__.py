"""Methods that take and give SymPy: Kronecker calculus and direct linearization."""
