"""Runs study.toml under Ray's autoscaler with its fake provider, and notes how many workers there are.

It is the first process of a test host, whose end is also that of the cluster.
"""

import json
import os
import secrets
import shutil
import subprocess
from pathlib import Path

from srptw.cache import folder
from studies.execution.cluster import LOOPBACK_ONLY
from studies.execution.node import QUIET
from tests.lab import SRPTW, recorded, wait_for

assert os.getpid() == 1, "run this under unshare --pid"
Path("/mnt/ray_bootstrap_config.yaml").write_text("{}")  # or the head asks the clouds' metadata addresses
os.environ |= QUIET | LOOPBACK_ONLY | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
os.environ |= {"SRPTW_CACHE": str(folder().parent), "HOME": "/mnt", "RAY_TMPDIR": "/mnt"}

import ray  # noqa: E402
from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID as HEAD  # noqa: E402

config = {
    "cluster_name": "lab",
    "max_workers": 3,
    "idle_timeout_minutes": 0.1,
    "provider": {"type": "fake_multinode", "head_node_id": HEAD}
    | dict.fromkeys(("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"), True),
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {
            "resources": {"CPU": 1, "object_store_memory": 10**8},
            "node_config": {},
            "max_workers": 3,
        },
    },
}
config |= {"auth": {}, "file_mounts": {}, "cluster_synced_files": [], "initialization_commands": []}
config |= {f"{node}setup_commands": [] for node in ("", "head_", "worker_")}
config |= {f"{node}_start_ray_commands": [] for node in ("head", "worker")}
Path("cluster.json").write_text(json.dumps(config))

# Ray's wheel lacks the provider's file of defaults, so this host sees a copy of its folder that has one.
provider = Path(ray.__file__).parent / "autoscaler/_private/fake_multi_node"
shutil.copytree(provider, "/mnt/provider")
shutil.copy("cluster.json", "/mnt/provider/example.yaml")
subprocess.run(["mount", "--bind", "/mnt/provider", provider], check=True)

fake = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
fake |= {"RAY_CLOUD_INSTANCE_ID": HEAD, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD}
start = ["ray", "start", "--head", "--num-cpus=0", "--include-dashboard=false"]
subprocess.run([*start, f"--autoscaling-config={Path.cwd()}/cluster.json"], env=os.environ | fake, check=True)
ray.init("auto", log_to_driver=False)
counts = []


def workers():
    counts.append(sum(node["Alive"] and "CPU" in node["Resources"] for node in ray.nodes()))
    return counts[-1]


workers()
with subprocess.Popen([*SRPTW, "run", "study.toml", "--address", "auto", "--defer-mlflow"]) as driver:
    try:
        wait_for(lambda: workers() == 1 and recorded("results") >= 88, 200)
        assert driver.poll() is None
    finally:
        driver.terminate()
Path("nodes.json").write_text(json.dumps(counts))
