"""The time that `srptw tune` itself takes on a large irace scenario, whose runner takes almost none.

usage: python -m benchmarks.scenario [--parameters FILE] [--runs N]

Without a file of parameters it makes one up, with 200 of them. The runner's calls are timed again alone.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# A cost to which each switch and value add something of their own, the earlier ones more.
RUNNER = r"""#!/bin/sh
echo "$@" >>calls
exec awk 'BEGIN {
    srand(ARGV[3]); noise = 1 + rand() / 50
    for (i = 6; i < ARGC; i += 2) {
        hash = i
        for (j = 1; j <= length(ARGV[i]); j++)
            hash = (hash * 31 + index("0123456789.-TFe", substr(ARGV[i], j, 1))) % 97
        cost += hash / i
    }
    print (100 + cost) * ARGV[2] * noise
}' "$@"
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parameters", type=Path)
    parser.add_argument("--runs", type=int, default=2000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scenario.txt").write_text(
            f"maxExperiments = {options.runs}\ndeterministic = 1\nparallel = 2\n"
        )
        (folder / "parameters.txt").write_text(
            "".join(f'p{n} "--p{n} " c (1, 2, 5, 10)\n' for n in range(200))
        )
        if options.parameters:
            shutil.copyfile(options.parameters, folder / "parameters.txt")
        (folder / "Instances").mkdir()
        for number in range(50):
            (folder / "Instances" / str(number)).touch()
        (runner := folder / "target-runner").write_text(RUNNER)
        runner.chmod(0o755)

        def timed(*arguments):
            began = time.perf_counter()
            done = subprocess.run(arguments, cwd=folder, stdout=subprocess.PIPE, check=True)
            return time.perf_counter() - began, done.stdout

        srptw = (sys.executable, "-m", "studies")
        tuning, printed = timed(*srptw, "tune", "scenario.txt", "--json", "--defer-mlflow")
        mirroring, result = timed(*srptw, "sync")[0], json.loads(printed)
        calls = [line.split() for line in (folder / "calls").read_text().splitlines()]
        alone = [timed(runner, *call) for call in calls]
    print(f"{result['runs']:,} runs with {len(result['best'])} parameters: {tuning:.0f} s with the report,")
    print(f"{mirroring:.0f} s more for MLflow. The calls alone take {sum(each for each, _ in alone):.0f} s.")


if __name__ == "__main__":
    main()
