"""A status page that is served in the background, so that the REPL or your own program keeps the foreground."""

from .server import Server as Server
from .server import serve as serve
