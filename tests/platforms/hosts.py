"""Several hosts on one Linux machine. Each has its own disk for temporary files, and a network with no way out."""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.platforms.rigs import check_call

ADDRESSES = {"s3": "10.77.0.2", "master": "10.77.0.3", "first": "10.77.0.11", "second": "10.77.0.12"}


class Hosts:
    """`installed` are folders that every host gets to read, although they are among the temporary files."""

    def __init__(self, folder, installed, environment):
        self.folder, self._installed, self._environment = folder, installed, environment
        self._prefix, self._servers = f"vartti-{os.getpid()}-", []

    def __enter__(self):
        lines = [f"{address} {name}" for name, address in ADDRESSES.items()]
        (self.folder / "hosts").write_text(
            "\n".join(["127.0.0.1 localhost", *lines, f"{ADDRESSES['master']} server\n"])
        )
        (self.folder / "resolv.conf").touch()
        for name in ("switch", *ADDRESSES):
            check_call("ip", "netns", "add", self._prefix + name)
        self._ip("switch", "link add bridge0 up type bridge")
        for name, address in ADDRESSES.items():
            self._ip(
                "switch", f"link add to-{name} up master bridge0 type veth peer name eth0 netns {self._prefix}{name}"
            )
            for command in (f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
                self._ip(name, command)
            self._write_entrance(name)
        return self

    def __exit__(self, *_):
        for server in self._servers:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)
            server.wait()
        for name in ("switch", *ADDRESSES):
            subprocess.run(["ip", "netns", "delete", self._prefix + name], check=False)

    def disk(self, name):
        """What the host has as /tmp."""
        return self.folder / name

    def entrance(self, name):
        """A program that runs its arguments on a host."""
        return self.folder / f"on-{name}"

    def start(self, name, log, *command):
        with (self.folder / log).open("w") as out:
            words = [self.entrance(name), *map(str, command)]
            self._servers.append(subprocess.Popen(words, stdout=out, stderr=out, start_new_session=True))
        return self._servers[-1]

    def link(self, name, state):
        self._ip("switch", f"link set to-{name} {state}")

    def _ip(self, name, command):
        check_call("ip", "-netns", self._prefix + name, *command.split())

    def _write_entrance(self, name):
        disk, steps = self.disk(name), [["hostname", name]]
        (disk / "home").mkdir(parents=True)
        steps += [["mount", "--bind", self.folder / file, f"/etc/{file}"] for file in ("hosts", "resolv.conf")]
        for folder in (Path(folder) for folder in (*self._installed, sys.prefix)):
            if folder.is_relative_to("/tmp"):
                (place := disk / folder.relative_to("/tmp")).mkdir(parents=True)
                steps.append(["mount", "--bind", "--read-only", folder, place])
        steps += [["mount", "--rbind", disk, "/tmp"], ["cd", "/tmp/home"]]
        settings = {**self._environment, "SPARK_LOCAL_IP": ADDRESSES[name], "HOME": "/tmp/home", "LANG": "C.UTF-8"}
        steps.append(["exec", "env", "-i", *(f"{key}={value}" for key, value in settings.items())])
        inside = " && ".join(shlex.join(map(str, step)) for step in steps) + ' "$@"'
        outside = ["ip", "netns", "exec", self._prefix + name, "unshare", "--mount", "--uts", "sh", "-c", inside, "sh"]
        self.entrance(name).write_text(f'#!/bin/sh\nexec {shlex.join(outside)} "$@"\n')
        self.entrance(name).chmod(0o755)
