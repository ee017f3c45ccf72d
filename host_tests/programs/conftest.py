"""Real peers, each in the test's own network namespace."""

import datetime
from pathlib import Path

import microdot
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from support.network import BOARD_ADDRESS, require


@pytest.fixture
def curl(network):
    """Run curl, with `board.test` standing for the board."""
    names = [word for port in (80, 443) for word in ("--resolve", f"board.test:{port}:{BOARD_ADDRESS}")]
    return lambda *words: network.run(require("curl", "curl"), "-sS", "--fail", "--max-time", 50, *names, *words)


@pytest.fixture
def microdot_folder(tmp_path):
    """A folder for MicroPython's search path that holds Microdot, and nothing else of CPython's."""
    folder = tmp_path / "packages"
    folder.mkdir()
    (folder / "microdot").symlink_to(Path(microdot.__file__).parent)
    return folder


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    """A folder with a self-signed certificate for board.test and host.test, and its key, as .pem and .der."""
    folder = tmp_path_factory.mktemp("keys")
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=board.test")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("board.test"), x509.DNSName("host.test")]), False)
        .add_extension(x509.BasicConstraints(True, None), True)
        .sign(key, hashes.SHA256())
    )
    for suffix, encoding in (("pem", serialization.Encoding.PEM), ("der", serialization.Encoding.DER)):
        private = key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (folder / f"key.{suffix}").write_bytes(private)
        (folder / f"cert.{suffix}").write_bytes(certificate.public_bytes(encoding))
    return folder
