from support.ipv6 import make_net, net  # noqa: F401
