"""What is solved: parameters, problems and tracer experiments."""
