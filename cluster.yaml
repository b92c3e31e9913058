# A lab's own machines, reached over ssh. Fill in the three lines marked below, then: ray up cluster.yaml
# Run it from the root of a checkout. Each machine needs Python 3.11 or newer with venv, rsync, and a key-based login.
cluster_name: srptw

provider:
  type: local
  head_ip: HEAD_HOST                          # fill in
  worker_ips: [WORKER_HOST_1, WORKER_HOST_2]  # fill in

auth:
  ssh_user: YOUR_USER                         # fill in

# Every node gets this checkout, so all run the same code. `ray up` also ships Ray's token.
file_mounts:
  ~/srptw/source/pyproject.toml: pyproject.toml
  ~/srptw/source/README.md: README.md
  ~/srptw/source/srptw: srptw
  ~/srptw/source/tracking: tracking
  ~/srptw/source/studies: studies
rsync_exclude: [__pycache__]

# Ray runs its commands in a login shell. The file `activate` gives that shell the project and these settings:
# token authentication on, no usage statistics, and the autoscaler that works with this provider.
setup_commands:
  - test -d ~/srptw/venv || python3 -m venv ~/srptw/venv
  - ~/srptw/venv/bin/pip install --quiet "$HOME/srptw/source[cluster]"
  - >-
    printf '%s\n' '. ~/srptw/venv/bin/activate'
    'export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled'
    'export RAY_UP_enable_autoscaler_v2=0 RAY_enable_autoscaler_v2=0' > ~/srptw/activate
  - grep -qs srptw/activate ~/.bashrc || echo '. ~/srptw/activate' >> ~/.bashrc

# `ray stop` ends every Ray process of this user on the machine, so do not share the account with another cluster.
# The head holds two open files for each core of the cluster, and the usual limit is 1,024.
head_start_ray_commands:
  - ray stop
  - ulimit -n $(ulimit -Hn); ray start --head --port=6379 --include-dashboard=false --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n $(ulimit -Hn); ray start --address=$RAY_HEAD_IP:6379
