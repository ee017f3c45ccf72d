"""What every reply begins with."""


def run(status: str, title: str, body: "list[str]") -> "list[str]":
    """Return the HTTP header, and if there is a body, the document. `title` needs no escaping."""
    parts = [
        "HTTP/1.0 %s\r\nContent-Type: text/html; charset=utf-8\r\nAllow: GET, HEAD\r\nCache-Control: no-store\r\n\r\n"
        % status,
        """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><style>:root{color-scheme:light dark}
body{font:16px system-ui;max-width:46em;margin:2em auto;padding:0 1em}h2{font-size:1.1em;margin:1.6em 0 .3em}
table{border-collapse:collapse;width:100%}td,th{text-align:left;padding:.25em .8em .25em 0;border-top:1px solid #8884}
</style>""",
        "<title>%s</title><h1>%s</h1>" % (title, title),
    ]
    return parts + body if body else parts[:1]
