"""What a model is made of. Knows no solver, file or C."""
