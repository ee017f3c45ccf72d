# Part of the tcp library, and replaced with it: `import network` on firmware that has no such module.


def __getattr__(name: str) -> object:
    from tcp import network

    return getattr(network, name)
