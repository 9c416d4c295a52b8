"""Certificates and OAuth tokens for tests."""

import base64
import json
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, unquote_plus

import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

CLIENT_SECRET = "staple+/:battery"


def _pkcs8(key):
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def server_pem(authority):
    """As Java reads it."""
    server = authority.issue_cert("127.0.0.1")
    return (
        _pkcs8(serialization.load_pem_private_key(server.private_key_pem.bytes(), None))
        + server.cert_chain_pems[0].bytes()
    )


def home_made_authority():
    """Without the key usage extension, as `openssl req -x509` makes one."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=home-made")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        .add_extension(x509.BasicConstraints(True, None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return trustme.CA.from_pem(certificate.public_bytes(serialization.Encoding.PEM), _pkcs8(key))


def unsigned_token(user, seconds):
    parts = [{"alg": "none"}, {"sub": user, "iat": time.time() - 1, "exp": time.time() + seconds}]
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, client = self.server, base64.b64decode(self.headers["Authorization"].split()[1]).decode()
        user, secret = map(unquote_plus, client.split(":"))
        server.forms.append(dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())))
        if server.answer:
            status, answer = server.answer
        elif secret == server.secret:
            server.issued.append(unsigned_token(user, server.lifetime))
            status, answer = 200, {"access_token": server.issued[-1], "expires_in": str(server.lifetime)}
        else:
            status, answer = 401, {"error": "invalid_client", "error_description": f"{secret} is wrong"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@contextmanager
def token_server(lifetime=3600, tls=None):
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.lifetime, server.secret, server.answer, server.issued, server.forms = (
            lifetime,
            CLIENT_SECRET,
            None,
            [],
            [],
        )
        server.settings = {
            "sasl_mechanism": "OAUTHBEARER",
            "sasl_oauth_token_url": f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}/token",
            "sasl_oauth_client_id": "app",
        }
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
