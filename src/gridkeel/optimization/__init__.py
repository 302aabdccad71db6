"""The objective, the terminal value, and the solvers that turn a problem into a plan."""
