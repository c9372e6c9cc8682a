"""A loopback mock of Schema Registry's REST API."""

import base64
import io
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro


def record(name="Offer", **fields):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}


def framed(number, body):
    return b"\0" + number.to_bytes(4) + body


class MockRegistry(ThreadingHTTPServer):
    """`faults` are the (status, body) of the next answers; None is an answer that never comes."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answers, self.asked, self.faults, self.login = {}, [], [], None
        self.closing = threading.Event()

    def add(self, schema, **more):
        number = len(self.answers) + 1
        self.answers[f"/schemas/ids/{number}"] = {"schema": json.dumps(schema), **more}
        return number

    def writer(self, schema):
        number = self.add(schema)

        def write(**datum):
            body = io.BytesIO()
            fastavro.schemaless_writer(body, schema, datum)
            return framed(number, body.getvalue())

        return write


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry = self.server
        registry.asked.append(self.path)
        login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        if registry.faults:
            answer = registry.faults.pop(0)
        elif registry.login not in (None, login):
            answer = 401, {"error_code": 401, "message": f"no user {login}"}
        elif self.path in registry.answers:
            answer = 200, registry.answers[self.path]
        else:
            answer = 404, {"error_code": 40403, "message": "Schema not found"}
        if answer is None:
            registry.closing.wait()
            return
        self.send_response(answer[0])
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(json.dumps(answer[1]).encode())

    def log_message(self, *_):
        pass


@contextmanager
def running_registry():
    with MockRegistry() as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
