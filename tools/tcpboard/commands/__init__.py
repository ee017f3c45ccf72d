"""One module a command: a docstring for its help, `add_arguments(parser)` and `run(arguments) -> int`."""
