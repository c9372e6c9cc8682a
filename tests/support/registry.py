"""A loopback mock of Schema Registry's REST API, and records that Confluent's serializers write against it.

To encode dicts, whether flat rows or Debezium's envelopes: `write = registry.serializer("avro", rows)`,
or "protobuf", and then `write(row)` for each. Use `field="key"` for keys.
"""

import base64
import io
import json
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, quote, unquote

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
        self.queries = []  # of each path in `asked`
        self.subjects = {}  # by the path of an id that was registered under some
        self.deleted = set()  # paths that answer only to deleted=true
        self.client = None  # Confluent's, which is slow to make
        self.serializes = True  # whether it knows format=serialized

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

    def register(self, subject, request):
        guid = str(uuid.uuid5(uuid.NAMESPACE_OID, json.dumps(request)))
        known = self.answers.get(f"/schemas/guids/{guid}")
        answer = known or request | {"id": len(self.answers) + 1, "guid": guid, "version": 1}
        by_id = f"/schemas/ids/{answer['id']}"
        for path in (by_id, f"/schemas/guids/{guid}", f"/subjects/{quote(subject, safe=':')}/versions/1"):
            self.answers[path] = answer
        self.subjects.setdefault(by_id, set()).add(subject)
        return answer | {"subject": subject}

    def serializer(self, kind, rows, topic="t", field="value", **settings):
        """A function from a dict to a record's bytes, in "avro" or "protobuf", whose schema fits `rows`.

        Values may be None, bool, int, float, str, bytes, Decimal, datetime, lists and dicts, so a row may be
        flat, or an envelope with `before` and `after`. Every field may be None or left out.
        """
        from tests.support.schemas import avro_schema, message_class, message_of

        if kind == "avro":
            return self.confluent(avro_schema(rows), topic, field, **settings)
        message = message_class(rows)
        write = self.confluent(message, topic, field, **settings)
        return lambda row, headers=None: write(message_of(message, row), headers)

    def confluent(self, schema, topic="t", field="value", **settings):
        """Confluent's serializer of an Avro schema or a Protobuf class, as `write(datum, headers=None)`.

        Given a list of headers, it appends the schema's GUID to that, and leaves the bytes without a prefix.
        """
        from confluent_kafka import schema_registry as confluent
        from confluent_kafka.schema_registry.avro import AvroSerializer
        from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
        from confluent_kafka.serialization import SerializationContext

        def frame(payload, context, schema_id):
            if context.headers is None:
                return confluent.prefix_schema_id_serializer(payload, context, schema_id)
            return confluent.header_schema_id_serializer(payload, context, schema_id)

        client = self.client = self.client or confluent.SchemaRegistryClient({"url": self.url})
        strategy = confluent.topic_subject_name_strategy
        settings = {"schema.id.serializer": frame, "subject.name.strategy": strategy} | settings
        if isinstance(schema, type):
            serializer = ProtobufSerializer(schema, client, settings)
        else:
            serializer = AvroSerializer(client, json.dumps(schema), conf=settings)
        return lambda datum, headers=None: serializer(datum, SerializationContext(topic, field, headers))


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject = unquote(self.path.partition("?")[0].split("/")[2])
        self.answer(200, self.server.register(subject, request))

    def do_GET(self):
        registry = self.server
        path, _, query = self.path.partition("?")
        query = dict(parse_qsl(query))
        registry.asked.append(path)
        registry.queries.append(query)
        elsewhere = "subject" in query and query["subject"] not in registry.subjects.get(path, query.values())
        hidden = elsewhere or (path in registry.deleted and query.get("deleted") != "true")
        found = registry.answers.get(self.path) or (None if hidden else registry.answers.get(path))
        serialized = registry.serializes and query.get("format") == "serialized"
        if found and found.get("schemaType") == "PROTOBUF" and not serialized:
            found = found | {"schema": 'syntax = "proto3";'}
        login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        if registry.faults:
            answer = registry.faults.pop(0)
        elif registry.login not in (None, login):
            answer = 401, {"error_code": 401, "message": f"no user {login}"}
        elif found:
            answer = 200, found
        else:
            answer = 404, {"error_code": 40403, "message": "Schema not found"}
        if answer is None:
            registry.closing.wait()
            return
        self.answer(*answer)

    def answer(self, status, body):
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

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
            if server.client:
                server.client.__exit__()
            server.shutdown()
