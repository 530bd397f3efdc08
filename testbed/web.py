"""Stand-ins for the web services beside a cluster, on 127.0.0.1: a Schema Registry and an issuer of OAuth tokens."""

import base64
import json
import ssl
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, unquote_plus, urlsplit

STOP_SECONDS = 0.02  # how soon a server notices that it should stop


class JsonServer:
    """Answers each request with `answer`, or hangs up while it is `down`. `account` is for basic authentication."""

    def __init__(self, account=None, server_pem=None):
        self.down = False
        self.requests = 0
        self.account = account
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.owner = self
        if server_pem:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(server_pem)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if server_pem else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[STOP_SECONDS], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, method, path, query, body, account):
        """A status and a JSON document. `path` is a list of its parts."""
        raise NotImplementedError


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        owner = self.server.owner
        owner.requests += 1
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        if owner.down:
            return
        url = urlsplit(self.path)
        path = [unquote(part) for part in url.path.strip("/").split("/")]
        account = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        status, document = owner.answer(self.command, path, parse_qs(url.query), body, tuple(account.split(":", 1)))
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


class SchemaRegistry(JsonServer):
    """The part of Confluent's REST interface that its serializers and we use. It checks no compatibility.

    Like Confluent's, it gives a Protobuf schema as a descriptor only when asked for `format=serialized`.
    """

    def __init__(self, account=None, server_pem=None):
        super().__init__(account, server_pem)
        self.read_only = False
        self.versions = []  # a schema's id is its place here, from 1

    def answer(self, method, path, query, body, account):
        if self.account and account != self.account:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        match method, path:
            case "GET", ["schemas", "types"]:
                return 200, ["AVRO", "JSON", "PROTOBUF"]
            case "GET", ["schemas", "ids", number]:
                return self._find(query, 40403, id=int(number))
            case "GET", ["schemas", "guids", guid]:
                return self._find(query, 40403, guid=guid)
            case "GET", ["subjects", subject, "versions", version]:
                return self._find(query, 40402, subject=subject, version=int(version))
            case "POST", ["subjects", subject]:
                return self._find(query, 40403, subject=subject, schema=json.loads(body)["schema"])
            case "POST", ["subjects", subject, "versions"]:
                return self._register(subject, json.loads(body))
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _find(self, query, code, **wanted):
        for version in self.versions:
            if wanted.items() <= version.items():
                as_text = version.get("schemaType") == "PROTOBUF" and query.get("format") != ["serialized"]
                return 200, version | ({"schema": 'syntax = "proto3";'} if as_text else {})
        return 404, {"error_code": code, "message": "Not found"}

    def _register(self, subject, schema):
        if self.read_only:
            return 403, {"error_code": 40301, "message": "User is denied operation Write on Subject"}
        known = [each for each in self.versions if each["subject"] == subject]
        found = next((each for each in known if each["schema"] == schema["schema"]), None)
        if found is None:
            number = len(self.versions) + 1
            names = {"subject": subject, "version": len(known) + 1, "id": number, "guid": str(uuid.uuid4())}
            self.versions.append(found := schema | names)
            if found.get("schemaType") == "AVRO":  # the default goes without saying
                del found["schemaType"]
        return 200, {"id": found["id"], "guid": found["guid"]}


class TokenIssuer(JsonServer):
    """Gives the token `sign(seconds)` for OAuth's client credentials grant, at `url`/token."""

    def __init__(self, sign, seconds, account, server_pem=None):
        super().__init__(account, server_pem)
        self.tokens = []
        self.scopes = []
        self._sign = sign
        self._seconds = seconds

    def answer(self, method, path, query, body, account):
        form = parse_qs(body)
        if (method, path, form.get("grant_type")) != ("POST", ["token"], ["client_credentials"]):
            return 400, {"error": "unsupported_grant_type"}
        if tuple(map(unquote_plus, account)) != self.account:
            return 401, {"error": "invalid_client", "error_description": f"{account} is not known"}
        self.scopes += form.get("scope", [])
        self.tokens.append(token := self._sign(self._seconds))
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self._seconds}
