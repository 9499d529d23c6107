"""A command is a function of its own name, from the parsed arguments to the reply."""
