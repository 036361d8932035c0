import itertools
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import textwrap
import threading
import time
from collections import deque
from functools import partial
from pathlib import Path

import lineshaft
from lineshaft_cli.options import ask
from tests.harness import nursery

LINESHAFT = [str(Path(sys.executable).with_name("lineshaft"))]
IP = shutil.which("ip", path=os.environ["PATH"] + ":/usr/sbin:/sbin")
CENTRAL = ("registry", "broker", "historian", "repository", "runtime", "monitor")
_numbers = itertools.count()
#: The latest ports, on which nothing may be listening yet.
_given = deque(maxlen=200)


def until(condition, seconds=30, what=None):
    """Waits for a true value and gives it. Something that is not there yet counts as false."""
    end, last = time.monotonic() + seconds, None
    while time.monotonic() < end:
        try:
            if last := condition():
                return last
        except (lineshaft.NotFoundError, lineshaft.UnavailableError) as error:
            last = error
        time.sleep(0.03)
    raise AssertionError(f"waited {seconds} s for {what or 'a condition'}; last: {last!r}")


def free_port():
    """Below the range from which the system picks, so it stays free over a restart."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 16
    while True:
        port = 12_000 + 1000 * worker + random.randrange(1000)
        if port in _given:
            continue
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        _given.append(port)
        return port


def environment(**variables):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("LINESHAFT_")}
    return clean | {key: str(value) for key, value in variables.items()}


def inside(namespace, command):
    return [IP, "netns", "exec", namespace, *command] if namespace else command


class Program:
    """A process whose output is collected."""

    def __init__(self, command, namespace=None, **variables):
        self.command, self.variables = [str(word) for word in command], variables
        self.lines, self._namespace = [], namespace
        self.start()

    def start(self):
        self.since = len(self.lines)
        env = environment(PYTHONUNBUFFERED=1, **self.variables)
        if self.command[:1] == LINESHAFT and nursery.suits(self.variables):
            self.process = nursery.start(self.command, env, self._namespace)
        else:
            command = inside(self._namespace, self.command)
            self.process = subprocess.Popen(
                command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
        self._reader = threading.Thread(target=self.lines.extend, args=[self.process.stdout])
        self._reader.start()
        return self

    @property
    def output(self):
        return "".join(self.lines)

    def line(self, start):
        def found():
            ended = not self._reader.is_alive()
            match = next((s for s in self.lines[self.since :] if s.startswith(start)), None)
            assert match or not ended, self.output
            return match

        return until(found, 60, f'a line that starts with "{start}"')

    def ready(self):
        facts = dict(w.split("=", 1) for w in self.line("ready").split() if "=" in w)
        self.url, self.http = facts.get("grpc"), facts.get("http")
        return self

    def signal(self, number):
        self.process.send_signal(number)

    def wait(self):
        code = self.process.wait(60)
        self._reader.join()
        self.process.stdout.close()
        return code

    def kill(self):
        self.process.kill()
        self.wait()

    def stop(self):
        self.signal(signal.SIGTERM)
        return self.wait()

    def restart(self):
        self.kill()
        return self.start().ready()


class Site:
    """A folder with a data folder in it, and the programs that run there."""

    def __init__(self, folder):
        self.folder, self.data = Path(folder), Path(folder) / "data"
        self.port = free_port()
        self.programs, self._closers = [], []

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        for close in reversed(self._closers):
            close()
        for program in self.programs:
            program.kill()
        output = "".join(program.output for program in self.programs)
        if error or "PYTEST_CURRENT_TEST" in os.environ:
            print(output)
        assert "Traceback" not in output, output

    def file(self, text, name=None):
        file = self.folder / (name or f"file{next(_numbers)}.yaml")
        file.write_text(textwrap.dedent(text))
        return file

    def launch(self, *arguments, **variables):
        self.programs.append(Program([*LINESHAFT, *arguments], **variables))
        return self.programs[-1]

    def python(self, text, **variables):
        command = [sys.executable, self.file(text, f"program{next(_numbers)}.py")]
        self.programs.append(Program(command, **{"LINESHAFT_DATA": self.data} | variables))
        return self.programs[-1]

    def up(self, plant=None, **variables):
        plant = [self.file(plant, "plant.yaml")] if plant else []
        options = ["--data", self.data, "--port", self.port, "--http-port", 0]
        return self.launch("up", *plant, *options, **variables).ready()

    def serve(self, *services, plant=None, data=None, wait=True, **variables):
        options = ["--data", data or self.data, "--port", self.port * ("registry" in services)]
        options += ["--plant", self.file(plant)] if plant else []
        program = self.launch("serve", *services, *options, **variables)
        return program.ready() if wait else program

    def gateway(self, plant, url=None, name="gateway", **options):
        """One with a data folder and a token of its own, as on another machine."""
        variables = {"LINESHAFT_TOKEN": self.token("device"), "LINESHAFT_URL": url or self.url}
        return self.serve("gateway", plant=plant, data=self.folder / name, **variables | options)

    @property
    def url(self):
        return f"127.0.0.1:{self.port}"

    @property
    def admin_token(self):
        return (self.data / "admin.token").read_text().strip()

    def connect(self, token=None, url=None, **options):
        plant = lineshaft.connect(url or self.url, token or self.admin_token, **options)
        self._closers.append(plant.close)
        return plant

    def ask(self, request, response, token=None):
        with lineshaft.connect(self.url, token or self.admin_token) as plant:
            return ask(plant, request, response)

    def token(self, role, name=None):
        from lineshaft import v1 as pb

        request = pb.CreateTokenRequest(name=name or f"{role}{next(_numbers)}", role=role)
        return self.ask(request, pb.CreateTokenResponse).token

    def device(self, path, **options):
        device = lineshaft.Device(path, **{"url": self.url, "token": self.admin_token} | options)
        self._closers.append(device.stop)
        return device

    def push(self, text):
        self.cli("process", "push", self.file(text))

    def cli(self, *arguments, status=0, typed="", **variables):
        run = partial(subprocess.run, capture_output=True, text=True)
        result = (nursery.run if nursery.suits(variables) else run)(
            [*LINESHAFT, *map(str, arguments)],
            env=environment(**{"LINESHAFT_DATA": self.data} | variables),
            input=typed,
            timeout=120,
        )
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stdout + result.stderr
        return result

    def json(self, *arguments, **options):
        return json.loads(self.cli(*arguments, "--json", **options).stdout)
