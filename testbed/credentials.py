"""Throw-away passwords, certificates and signing keys for the test broker."""

import json
import secrets
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from joserfc import jwt
from joserfc.jwk import RSAKey

AUDIENCE = "kafka"


@dataclass(frozen=True)
class Credentials:
    """`token_keys` is the public key set by which the broker checks what `token` signs."""

    username: str
    password: str
    key_password: str
    ca: Path
    certificate: Path
    key: Path
    server_pem: Path
    token_keys: Path
    signing_key: RSAKey

    def token(self, seconds):
        """A signed JWT that expires in so many seconds, or up to one later."""
        now = int(time.time())
        claims = {"sub": self.username, "aud": AUDIENCE, "iat": now - 60, "exp": now + 1 + seconds}
        return jwt.encode({"alg": "RS256", "kid": self.signing_key.kid}, claims, self.signing_key)


def make_credentials(folder):
    """An authority, a certificate each for the broker and a client, and a key that signs tokens."""

    def openssl(arguments):
        subprocess.run(["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True)

    key_password = secrets.token_hex(8)
    request = "req -newkey rsa:2048 -subj /CN={0} -keyout {0}.key"
    authority = "-x509 -days 2 -nodes -addext keyUsage=critical,keyCertSign -out ca.crt"
    openssl(f"{request.format('ca')} {authority}")
    (folder / "leaf.cnf").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
    for name, protection in (("broker", "-nodes"), ("client", f"-passout pass:{key_password}")):
        openssl(f"{request.format(name)} {protection} -out {name}.csr")
        signer = "-CA ca.crt -CAkey ca.key -CAcreateserial -days 2 -extfile leaf.cnf"
        openssl(f"x509 -req -in {name}.csr {signer} -out {name}.crt")
    (folder / "broker.pem").write_text("".join((folder / name).read_text() for name in ("broker.key", "broker.crt")))
    signing_key = RSAKey.generate_key(2048, {"kid": "test", "use": "sig", "alg": "RS256"})
    (folder / "jwks.json").write_text(json.dumps({"keys": [signing_key.as_dict(private=False)]}))
    files = (folder.resolve() / name for name in ("ca.crt", "client.crt", "client.key", "broker.pem", "jwks.json"))
    return Credentials("operator", secrets.token_hex(12), key_password, *files, signing_key)
