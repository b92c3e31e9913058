"""A local study, with the product's own settings, watched in a network of its own."""

import ipaddress
import os
import re
import shutil
import subprocess

import pytest

from tests.lab import SRPTW, Lab, sweep_text

# A LAN address, so that a program which would listen on one can.
# Nothing lies behind it: the other end of the link is in the same namespace.
NETWORK = """
    ip link set lo up
    ip link add lan type veth peer name nowhere && ip address add 192.0.2.2/24 dev lan &&
    ip link set nowhere up && ip link set lan up
    exec "$@"
"""
ISOLATED = ["unshare", "--net", "--map-root-user", "sh", "-c", NETWORK, "sh"]
WATCHED = [
    "strace",
    "-f",
    "--seccomp-bpf",
    "-qq",
    "-yy",
    "-e",
    "trace=connect,listen,sendto,sendmsg,sendmmsg",
]


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_a_local_study_listens_and_talks_on_loopback_only(tmp_path):
    tools = all(map(shutil.which, ("unshare", "ip", "strace")))
    if not tools or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("needs unshare, ip, strace and the right to make a network namespace")
    lab = Lab(tmp_path)
    lab.write(sweep_text())
    (home := tmp_path / "home").mkdir()
    from srptw.cache import folder

    bare = {"PATH": os.environ["PATH"], "HOME": str(home), "NUMBA_BOUNDSCHECK": "1"}
    command = [*ISOLATED, *WATCHED, "-o", "calls", *SRPTW, "run", "study.toml"]
    subprocess.run(command, cwd=tmp_path, env=bare | {"SRPTW_CACHE": str(folder().parent)}, check=True)

    calls = (tmp_path / "calls").read_text()
    listening = re.findall(r"listen\(\d+<TCP(?:v6)?:\[\[?([\w.:]+?)\]?:\d+\]", calls)
    contacted = re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls)
    assert listening and len(listening) == len(re.findall(r"listen\(\d+<TCP", calls))
    assert contacted
    assert {address for address in listening + contacted if not is_loopback(address)} == set()
    assert len(lab.mlflow()) == 2
    assert not (home / ".ray").exists()
