"""Works a solution's total out again, so that the solver need not be believed."""

from pathlib import Path


def value(instance: Path, solution: Path) -> int:
    """Return what the packed items are worth. Any error makes the run a failed one."""
    capacity, *numbers = map(int, instance.read_text().split())
    packed = set(map(int, solution.read_text().split()))
    if sum(numbers[2 * index + 1] for index in packed) > capacity:
        raise ValueError("the items weigh more than the knapsack holds")
    return sum(numbers[2 * index] for index in packed)
