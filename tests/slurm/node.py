"""A real Slurm of one node, from Debian's slurmctld, slurmd, slurm-client and munge.

It listens on loopback alone, keeps all its files in one folder, and is stopped by process id.
`python -m tests.slurm.node COMMAND...` runs a command beside one. It needs root.
"""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from ipaddress import ip_address
from pathlib import Path

import psutil

from tests.processes import wait_until

# The node claims more than the machine has, since the tests' jobs mostly wait.
CONFIG = """
ClusterName=kenkf
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=8000
PartitionName=normal Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=closed Nodes=ALL MaxTime=INFINITE State=DOWN
"""


def host_is_loopback():
    """Told not to listen everywhere, Slurm listens at the address of the host's name."""
    found = socket.getaddrinfo(socket.gethostname(), None, socket.AF_INET)
    return all(ip_address(address[0]).is_loopback for *_, address in found)


class Slurm:
    def __init__(self, folder):
        self.environment = {"SLURM_CONF": str(folder / "slurm.conf")}

    def __call__(self, *command):
        environment = os.environ | self.environment
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    def jobs(self, *filters):
        return self("squeue", "--noheader", "--format=%i", *filters).split()

    def clear(self):
        if jobs := self.jobs():
            self("scancel", *jobs)
        wait_until(lambda: not self.jobs())


@contextmanager
def _daemon(folder, *command, environment):
    with (folder / f"{command[0]}.log").open("w") as log:
        process = subprocess.Popen(
            command, env=environment, stdout=log, stderr=log, cwd=folder, start_new_session=True
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


@contextmanager
def one_node_slurm():
    assert host_is_loopback(), "this host's name must stand for a loopback address"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        slurm, host = Slurm(folder), socket.gethostname().partition(".")[0]
        path = f"{os.environ['PATH']}:/usr/sbin"
        environment = os.environ | slurm.environment | {"PATH": path}
        (folder / "slurm.conf").write_text(
            CONFIG.format(host=host, folder=folder, ports=_free_ports())
        )
        folder.chmod(0o755)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        daemons = []

        def start(*command):
            daemons.append(stack.enter_context(_daemon(folder, *command, environment=environment)))

        def is_up(condition):
            logs = "\n".join(log.read_text() for log in folder.glob("*.log"))
            assert all(daemon.poll() is None for daemon in daemons), logs
            return condition

        files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed"))
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_until(lambda: is_up((folder / "munge.socket").exists()))
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: is_up("idle" in slurm("sinfo", "--noheader", "--format=%t").split()))
        stack.callback(slurm.clear)
        for daemon in daemons:
            for connection in psutil.Process(daemon.pid).net_connections():
                assert ip_address(connection.laddr.ip).is_loopback, connection
        yield slurm


if __name__ == "__main__":
    with one_node_slurm() as started:
        sys.exit(subprocess.run(sys.argv[1:], env=os.environ | started.environment).returncode)
