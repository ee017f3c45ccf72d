"""Servers for a program under test to call, at 192.0.2.1 in the test's own network, and their certificate."""

import datetime
import sys

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from support.network import HOST_ADDRESS, require

_WEB_SERVER = f"""
import http.server, ssl, sys, threading

class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        size = int(self.path[1:]) if self.path[1:].isdigit() else 50000
        self.reply((b"0123456789" * size)[:size])

    def reply(self, body):
        self.send_response(200)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        self.reply(self.rfile.read(int(self.headers["Content-Length"])))

plain, secure = (http.server.ThreadingHTTPServer(("{HOST_ADDRESS}", port), Handler) for port in (80, 443))
context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain(sys.argv[1] + "/cert.pem", sys.argv[1] + "/key.pem")
secure.socket = context.wrap_socket(secure.socket, server_side=True)
threading.Thread(target=secure.serve_forever).start()
print("serving", flush=True)
plain.serve_forever()
"""


def start_web_server(network, keys):
    """HTTP and HTTPS. A GET gives the digits 0 to 9 over and over: 50,000, or for /N so many. A POST is echoed."""
    network.start(sys.executable, "-c", _WEB_SERVER, keys).expect("serving")


def start_broker(network, keys):
    """Return Mosquitto, which logs each packet. It takes MQTT on port 1883, and over TLS on 8883."""
    settings = network.folder / "mosquitto.conf"
    listeners = f"listener 1883 {HOST_ADDRESS}\nlistener 8883 {HOST_ADDRESS}\n"
    certificate = f"certfile {keys}/cert.pem\nkeyfile {keys}/key.pem\n"
    settings.write_text(f"user root\nallow_anonymous true\nlog_type all\n{listeners}{certificate}")
    broker = network.start(require("mosquitto", "mosquitto"), "-c", settings)
    broker.expect("running")
    return broker


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    """A folder with a self-signed certificate for board.test and host.test, and its key, as .pem and .der."""
    folder = tmp_path_factory.mktemp("keys")
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=board.test")
    valid = datetime.datetime(2020, 1, 1), datetime.datetime(2099, 1, 1)  # a board's clock starts in 2021
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, *valid)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("board.test"), x509.DNSName("host.test")]), False)
        .add_extension(x509.BasicConstraints(True, None), True)
        .sign(key, hashes.SHA256())
    )
    for suffix, encoding in (("pem", serialization.Encoding.PEM), ("der", serialization.Encoding.DER)):
        private = key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (folder / f"key.{suffix}").write_bytes(private)
        (folder / f"cert.{suffix}").write_bytes(certificate.public_bytes(encoding))
    return folder
