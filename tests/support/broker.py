"""A real Apache Kafka of one node or three on loopback, run from its Maven artifacts.

`python -m tests.support.broker` prints the address of a fresh broker and runs it until interrupted.
"""

import base64
import hashlib
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).parents[2] / ".cache" / "kafka"
PORTS = range(20_000, 32_768)  # above those of Ray's workers
START_SECONDS = 120
STOP_SECONDS = 30
JVM_OPTIONS = [
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
]
STARTED = b"Kafka Server started"


class BrokerError(Exception):
    """The broker could not be fetched or started."""


def jar_folder():
    return CACHE / hashlib.sha256(POM.read_bytes()).hexdigest()[:12]


def missing_tools():
    """The programs that a broker needs and that are not installed."""
    needed = ["java"] if jar_folder().is_dir() else ["java", "mvn"]
    return [tool for tool in needed if shutil.which(tool) is None]


def free_ports(count):
    """Loopback ports on which nothing listens, and that nobody else is given while this process lives.

    The system does not hand out ports of this range. Among test processes, the UDP port of the same number
    is the lock on each.
    """
    ports = []
    for port in random.SystemRandom().sample(PORTS, 1000):
        with ExitStack() as stack, suppress(OSError):
            lock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            lock.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
            lock.detach()
            ports.append(port)
        if len(ports) == count:
            return ports
    raise OSError(f"fewer than {count} ports are free in {PORTS}")


def _run(command, purpose):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise BrokerError(f"could not {purpose}:\n{(done.stdout + done.stderr)[-3000:]}")


def _fetch_jars():
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        jars = Path(scratch, "jars")
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", f"-DoutputDirectory={jars}"]
        _run(["mvn", "--batch-mode", "--quiet", "--file", POM, *goal], "fetch Apache Kafka with Maven")
        if not jar_folder().is_dir():  # another run may have been quicker
            jars.rename(jar_folder())


class Broker:
    """A broker that keeps its data in `folder`. It can be stopped or killed, and started again as it was.

    `properties` may be changed before any start. `format_arguments` go to Kafka's storage tool, which
    is how SCRAM users are added.
    """

    def __init__(self, folder, properties=None, format_arguments=()):
        self.folder = Path(folder)
        self.port, self.controller_port = free_ports(2)
        self.address = f"127.0.0.1:{self.port}"
        controller = f"127.0.0.1:{self.controller_port}"
        self.properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.bootstrap.servers": controller,
            "log.dirs": self.folder / "data",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
            "group.initial.rebalance.delay.ms": 0,
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 6000,  # a killed broker must wait this long to register again
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            "log.cleaner.backoff.ms": 200,
            "log.index.size.max.bytes": 1 << 20,
            **(properties or {}),
        }
        self._format_arguments = list(format_arguments)
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._process = None

    def start(self):
        """Return once the broker serves requests."""
        if missing := missing_tools():
            raise BrokerError(f"Kafka needs Java 17 or newer and Maven; not found: {', '.join(missing)}")
        if not jar_folder().is_dir():
            _fetch_jars()
        self.folder.mkdir(parents=True, exist_ok=True)
        settings = self.folder / "server.properties"
        settings.write_text("".join(f"{key}={value}\n" for key, value in self.properties.items()))
        java = ["java", *JVM_OPTIONS, "-cp", jar_folder() / "*"]
        if not (self.folder / "data" / "meta.properties").exists():
            arguments = [
                f"--cluster-id={self.cluster_id}",
                "-c",
                settings,
                "--standalone",
                *self._format_arguments,
            ]
            _run([*java, "kafka.tools.StorageTool", "format", *arguments], "format the broker's storage")
        output = self.folder / "broker.log"
        with output.open("wb") as sink:
            self._process = subprocess.Popen(
                [*java, "kafka.Kafka", settings], stdin=subprocess.DEVNULL, stdout=sink, stderr=sink
            )
        try:
            self._await_start(output)
        except BaseException:
            self.kill()
            raise

    def _await_start(self, output):
        deadline = time.monotonic() + START_SECONDS
        while STARTED not in output.read_bytes():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise BrokerError(f"the broker did not start:\n{output.read_text()[-3000:]}")
            time.sleep(0.05)

    def wait(self):
        """Block until the broker ends."""
        self._process.wait()

    def stop(self):
        """Shut down in an orderly way."""
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_SECONDS)
        self.kill()

    def kill(self):
        """End at once, as in a crash, frozen or not."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def freeze(self):
        """Stop running. The system still accepts its connections."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        """Run on, if it is frozen."""
        self._process.send_signal(signal.SIGCONT)

    def revive(self):
        """Run again, whether it was frozen or killed."""
        self.thaw()
        if self._process.poll() is not None:
            self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


@contextmanager
def three_brokers(folder):
    """Running brokers by id, which keep three copies of everything. Broker 1 is the only controller."""
    shared = {
        "default.replication.factor": 3,
        "transaction.state.log.num.partitions": 3,
        "transaction.state.log.replication.factor": 3,
        "transaction.state.log.min.isr": 2,
        "broker.session.timeout.ms": 3000,
        "log.cleaner.dedupe.buffer.size": 2 << 20,
    }
    brokers = {number: Broker(folder / str(number), shared | {"node.id": number}) for number in (1, 2, 3)}
    for number in 2, 3:
        broker, quorum = brokers[number], "controller.quorum.bootstrap.servers"
        broker.properties |= {
            "process.roles": "broker",
            "listeners": f"PLAINTEXT://{broker.address}",
            quorum: brokers[1].properties[quorum],
        }
        (broker.folder / "data").mkdir(parents=True)  # all that Kafka's slow storage tool would do
        identity = f"version=1\ncluster.id={brokers[1].cluster_id}\nnode.id={number}\n"
        (broker.folder / "data" / "meta.properties").write_text(identity)
    with ExitStack() as stack:
        for broker in brokers.values():
            stack.callback(broker.kill)
        brokers[1].start()
        with ThreadPoolExecutor() as pool:
            list(pool.map(Broker.start, (brokers[2], brokers[3])))
        yield brokers


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="matchstream-kafka-") as folder, Broker(folder) as broker:
            print(broker.address, flush=True)
            print("Apache Kafka is running. Ctrl-C stops it and deletes its data.", file=sys.stderr)
            broker.wait()
            sys.exit(f"the broker ended:\n{(broker.folder / 'broker.log').read_text()[-3000:]}")
    except BrokerError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
