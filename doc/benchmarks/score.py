"""How often triqs_pes misleads, how its error compares with MaxEnt's, and whether its error bars hold.

It lists each blunder and false alarm with its seed, and then gives the figures of each family, of all
problems, and of the first quarter of the seeds without noise. accuracy/judging.py defines the figures.
"""

import argparse

from accuracy import figures, random_problem, score, solved_problem
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

SUPPLIES = {"solved": solved_problem, "random": random_problem}
BARS = ("band", "Z", "rate")


def outcome_of(supply, seed, without_noise, told):
    with threadpool_limits(1):
        return score(SUPPLIES[supply](seed, without_noise), told)


def run(arguments, count, without_noise):
    seeds = range(arguments.first, arguments.first + count)
    jobs = (delayed(outcome_of)(arguments.supply, seed, without_noise, arguments.told) for seed in seeds)
    outcomes = []
    for seed, outcome in zip(seeds, Parallel(arguments.workers, return_as="generator")(jobs), strict=True):
        outcomes.append(outcome)
        if outcome.blunders or outcome.warned:
            faults = ", ".join(sorted(outcome.blunders)) or "false alarm"
            warned = " (warned)" if outcome.warned and outcome.blunders else ""
            errors = f"error {outcome.error:.2f}, ratio {outcome.ratio:.1f}"
            print(f"{seed:7}  {outcome.label}: {errors}; {faults}{warned}", flush=True)
    return outcomes


def print_table(rows):
    heads = "".join(f"{name + ' holds':>12} score" for name in BARS)
    print(f"\n{'':15} problems blunders  gross false alarms  ratio seconds{heads}")
    for name, row in rows.items():
        shares = f"{row.blunders:9.1%}{row.gross:7.1%}{row.false_alarms:13.1%}"
        bars = "".join("{:12.0%}{:6.3f}".format(*row.bars[bar]) for bar in BARS if bar in row.bars)
        print(f"{name:15}{row.count:9}{shares}{row.ratio:7.2f}{row.seconds:8.2f}{bars}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("supply", nargs="?", choices=SUPPLIES, default="solved", help="default: solved")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    parser.add_argument("--count", type=int, default=400, help="default: 400")
    parser.add_argument("--told", action="store_true", help="pass the kind, spectrum, errors and moments")
    parser.add_argument("--workers", type=int, default=-1, help="default: one for each core")
    arguments = parser.parse_args()
    if arguments.count < 1 or arguments.first < 0:
        parser.error("--count must be positive, and --first must not be negative")

    outcomes = run(arguments, arguments.count, without_noise=False)
    exact = run(arguments, max(arguments.count // 4, 1), without_noise=True)
    names = dict.fromkeys(outcome.family for outcome in outcomes)
    families = {name: figures([outcome for outcome in outcomes if outcome.family == name]) for name in names}
    print_table(families | {"all": figures(outcomes), "without noise": figures(exact)})
    print(f"\nThe family with the highest ratio is {max(families, key=lambda name: families[name].ratio)}.")


if __name__ == "__main__":
    main()
