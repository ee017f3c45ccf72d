"""The socket classes behind tcp.socket."""
