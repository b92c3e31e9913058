"""How often the gate fails without a change, and how often it catches a loss of twice the margin.

usage: python -m benchmarks.gate

It takes about twenty minutes.
"""

from scipy.stats import binomtest

from tests.studies.changes import Solver, advised_seeds

COMPARISONS = 400
SOLVERS = {  # each with the margin, in percent
    "Totals that vary by 2%": (Solver(2), 1),
    "Negative totals that vary by 5%": (Solver(5, sign=-1), 2),
    "Run times that vary by 100%": (Solver(100), 20),
    "The same, on many instances": (Solver(100, instances=334), 20),
    "Totals that vary by 20%, one run each": (Solver(20, instances=160), 10),
    "One run in 20 crashes": (Solver(5, failing=0.05), 2),
    "A single instance": (Solver(2, instances=1), 1),
    "Shared seeds, whose luck is a third of the variance": (Solver(5, luck=1 / 3, shares_seeds=True), 2),
}


def share_worse(solver, seeds, margin, loss_pct):
    count = sum(solver.gate(seed, seeds, margin, loss_pct).worse for seed in range(COMPARISONS))
    low, high = binomtest(count, COMPARISONS).proportion_ci()
    return f"{count / COMPARISONS:.1%} ({low:.1%} to {high:.1%})"


def main():
    print(
        "| Solver | Margin | Runs | No change | No change, no margin | Twice the margin |\n"
        + "|---" * 6
        + "|"
    )
    for name, (solver, margin) in SOLVERS.items():
        seeds = advised_seeds(solver.spread_pct, margin, solver.instances)
        shares = (share_worse(solver, seeds, *each) for each in ((margin, 0), (0, 0), (margin, 2 * margin)))
        print(f"| {name} | {margin}% | {solver.instances} x {seeds} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
