"""Real MQTT brokers on loopback, as child processes."""

import getpass
import shutil
import signal
import socket
import subprocess
import sysconfig
import time
from contextlib import suppress
from pathlib import Path

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """Keeps its port and its folder across `stop` and `start`. Use it in a `with` block."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.port = free_port()
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)

    def url(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def start(self):
        log = self.folder / "broker.log"
        with log.open("wb") as output:
            self.process = subprocess.Popen(self.command(), stdout=output, stderr=output)
        deadline = time.monotonic() + 60
        while self.READY not in log.read_text():
            assert self.process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.01)

    def stop(self, how=signal.SIGTERM):
        """Mosquitto forgets a signal that comes just after it has said that it runs, so it is repeated."""
        for _ in range(60):
            self.process.send_signal(how)
            self.thaw()
            with suppress(subprocess.TimeoutExpired):
                return self.process.wait(1)
        raise TimeoutError("the broker did not stop")

    def freeze(self):
        """Connections stay open, and nothing is read or answered."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


class Nats(Broker):
    """The broker that pip installs. It speaks MQTT 3.1.1 only, also over websockets on `websocket_port`."""

    READY = "Server is ready"

    def __init__(self, folder, window=1024, certificate=None):
        """It lets a subscriber leave `window` messages unacknowledged. A `certificate` is for websockets."""
        super().__init__(folder)
        self.window = window
        self.certificate = certificate
        self.websocket_port = free_port()

    def command(self):
        config, pem = self.folder / "nats.conf", self.certificate
        tls = f'tls {{ cert_file: "{pem}", key_file: "{pem}" }}' if pem else "no_tls: true"
        config.write_text(
            f'server_name: test\nlisten: "127.0.0.1:-1"\njetstream {{ store_dir: "{self.folder}" }}\n'
            f'mqtt {{ listen: "127.0.0.1:{self.port}", max_ack_pending: {self.window} }}\n'
            f'websocket {{ listen: "127.0.0.1:{self.websocket_port}", {tls} }}\n'
        )
        return [Path(sysconfig.get_path("scripts")) / "nats-server", "-c", config]


class Mosquitto(Broker):
    """`settings` are more lines of its config. It forgets its sessions at a restart, unless `persistent`."""

    READY = " running"

    def __init__(self, folder, settings="allow_anonymous true", persistent=False):
        super().__init__(folder)
        self.settings = settings
        self.persistent = persistent

    def command(self):
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\nlog_dest stderr\nset_tcp_nodelay true\nmax_queued_messages 1000000\n"
            f"persistence {str(self.persistent).lower()}\npersistence_location {self.folder}/\n"
            f"listener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        return [MOSQUITTO, "-c", config]
