"""Unsigned JSON web tokens, which Kafka's own validator for tests takes, and an endpoint that grants them."""

import base64
import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

SECRET, SCOPE = "hush+hush:5512 %", "kafka"


def token(user, seconds=600, scope=SCOPE):
    now = time.time()
    parts = {"alg": "none"}, {"sub": user, "iat": now - 60, "exp": now + seconds, "scope": scope}
    return "".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts
    )


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        endpoint = self.server
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        client, secret = map(unquote_plus, login.split(":"))
        if endpoint.answers:
            status, answer = endpoint.answers.pop(0)
        elif secret != SECRET or form["grant_type"] != ["client_credentials"]:
            status, answer = 401, {"error": "invalid_client", "error_description": f"{secret} is wrong"}
        else:
            endpoint.granted.append(token(client, endpoint.seconds, form.get("scope", ["other"])[0]))
            status, answer = 200, {"access_token": endpoint.granted[-1], "expires_in": endpoint.seconds}
        self.send_response(status)
        self.send_header("Location", endpoint.url)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@contextmanager
def token_endpoint():
    """Grants any client a token for `seconds`, once it has given each (status, JSON) of `answers`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as endpoint:
        endpoint.url = f"http://127.0.0.1:{endpoint.server_port}/token"
        endpoint.seconds, endpoint.answers, endpoint.granted = 600, [], []
        threading.Thread(target=endpoint.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield endpoint
        finally:
            endpoint.shutdown()
