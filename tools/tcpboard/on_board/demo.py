"""The board's side of `tcpboard demo`: the status page in the background, and the echo server in front."""

import tcp_status

import tcp

status_page = tcp_status.serve(tcp.start())
__import__("tcp_examples.echo_server")
