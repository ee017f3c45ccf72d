import tcp_boot  # noqa: F401  (`import network` and `import socket` then reach the W5500 through the tcp library)
