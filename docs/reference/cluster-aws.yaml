# An autoscaling cluster on AWS. It is checked against Ray's schema, and has never been launched.
cluster_name: srptw
max_workers: 20
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-east-1

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # its cores are for the driver and the mirror
    node_config: {InstanceType: m7a.xlarge, ImageId: YOUR_UBUNTU_24_04_IMAGE}
  worker:
    min_workers: 0
    max_workers: 20
    resources: {CPU: 32}
    node_config:
      InstanceType: c7a.8xlarge
      ImageId: YOUR_UBUNTU_24_04_IMAGE
      InstanceMarketOptions: {MarketType: spot}  # a lost node's runs go elsewhere

file_mounts:
  ~/srptw/source/pyproject.toml: pyproject.toml
  ~/srptw/source/README.md: README.md
  ~/srptw/source/srptw: srptw
  ~/srptw/source/tracking: tracking
  ~/srptw/source/studies: studies
rsync_exclude: [__pycache__]

# These replace the provider's own, which install a Ray of another version.
head_setup_commands: []
setup_commands:
  - sudo apt-get update && sudo apt-get install -y python3-venv
  - test -d ~/srptw/venv || python3 -m venv ~/srptw/venv
  - ~/srptw/venv/bin/pip install --quiet "$HOME/srptw/source[cluster]" boto3
  - grep -qs srptw/venv ~/.bashrc || echo '. ~/srptw/venv/bin/activate; export RAY_AUTH_MODE=token' >> ~/.bashrc

head_start_ray_commands:
  - ray stop
  - ulimit -n $(ulimit -Hn); ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n $(ulimit -Hn); ray start --address=$RAY_HEAD_IP:6379
