"""The benchmark behind `tcpboard bench`. Every time is taken on the board's own clock."""
