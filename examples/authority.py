"""A time-stamp authority for trying things out: `openssl ts` behind a web server on this machine.

    python authority.py FOLDER COMMAND...

makes keys in FOLDER, and serves for as long as COMMAND runs, with {url} in it replaced by the address.
FOLDER/root.pem is the root to verify against. Its stamps prove nothing to a stranger, since you hold its key.
"""

import os
import subprocess
import sys
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

CONFIG = """\
[tsa]
default_tsa = example
[example]
serial = serial
signer_cert = signer.pem
signer_key = signer.key
signer_digest = sha256
default_policy = 2.999.1
digests = sha256
ess_cert_id_alg = sha256
"""
PEM = serialization.Encoding.PEM


def certificate(name, key, issuer, issuer_key, extension):
    builder = x509.CertificateBuilder(
        subject_name=x509.Name.from_rfc4514_string(f"CN={name}"),
        issuer_name=x509.Name.from_rfc4514_string(f"CN={issuer}"),
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime(2000, 1, 1),
        not_valid_after=datetime(2100, 1, 1),
    )
    own = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    issuers = x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key())
    builder = builder.add_extension(own, critical=False).add_extension(issuers, critical=False)
    return builder.add_extension(extension, critical=True).sign(issuer_key, hashes.SHA256())


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        query = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.respond(self, query)

    def log_message(self, *_):
        pass


class Authority(HTTPServer):
    """It serves at `url` inside a `with` block. `root` is the file of its root certificate."""

    def __init__(self, folder, accuracy="secs:1"):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.root = self.folder / "root.pem"
        self.key = rsa.generate_private_key(65537, 2048)
        root_key = ec.generate_private_key(ec.SECP256R1())
        issues = x509.BasicConstraints(ca=True, path_length=None)
        stamps = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.TIME_STAMPING])
        root = certificate("Example root", root_key, "Example root", root_key, issues)
        signer = certificate("Example authority", self.key, "Example root", root_key, stamps)
        secret = self.key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        self.root.write_bytes(root.public_bytes(PEM))
        (self.folder / "signer.pem").write_bytes(signer.public_bytes(PEM))
        (self.folder / "signer.key").write_bytes(secret)
        (self.folder / "tsa.cnf").write_text(f"{CONFIG}accuracy = {accuracy}\n")

    def stamp(self, query):
        (self.folder / "query").write_bytes(query)
        command = ["openssl", "ts", "-reply", "-config", "tsa.cnf", "-queryfile", "query", "-out", "reply"]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
        return (self.folder / "reply").read_bytes()

    def respond(self, handler, query):
        reply = self.stamp(query)
        handler.send_response(200)
        handler.send_header("Content-Type", "application/timestamp-reply")
        handler.end_headers()
        handler.wfile.write(reply)

    def __enter__(self):
        Thread(target=self.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    with Authority(sys.argv[1]) as authority:
        command = [word.replace("{url}", authority.url) for word in sys.argv[2:]]
        sys.exit(subprocess.call(command, env={**os.environ, "no_proxy": "127.0.0.1"}))
