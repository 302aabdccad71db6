"""One file or folder for each way to pay or be paid: its parameters, its cost in a plan, its settlement."""
