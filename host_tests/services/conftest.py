from support.scripted import make_stack, stack  # noqa: F401
