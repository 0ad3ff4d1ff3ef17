"""How often the default settings meet 1 + ε: python -m benchmarks.quality [FOLDER [NAME=K ...]]"""

import argparse
from pathlib import Path

import netsim
from benchmarks.common import data_sets, print_table

SETS = {"digits": 10, "outliers": 10, "geometric": 10, "imbalanced": 10}
PROTOCOLS = ("blackboard", "coordinator", "lean-blackboard", "lean-coordinator")
# The searches find the same points whichever way they compare, unless a fingerprint errs, and this way is quicker.
QUICKER = {"coordinator": {"comparison": "number"}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of .npy arrays, used after the built-in sets")
    parser.add_argument("clusters", nargs="*", metavar="NAME=K", help="the arrays to use, each with its k")
    parser.add_argument("--protocols", nargs="+", default=PROTOCOLS)
    parser.add_argument("--epsilons", nargs="+", type=float, default=[0.1, 0.2])
    parser.add_argument("--partition", default="uniform")
    parser.add_argument("--sites", type=int, default=16)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()

    rows = []
    for key, (points, k) in data_sets(options.folder, options.clusters, SETS).items():
        rows.append([key])
        for name in options.protocols:
            runs = netsim.sweep(
                {
                    "topology": {"sites": options.sites},
                    "data": {"points": points, "partition": options.partition},
                    "protocol": {"name": name, "k": k, **QUICKER.get(name, {})},
                    "sweep": {"protocol.epsilon": options.epsilons, "protocol.z": [1, 2], "repeats": options.seeds},
                }
            )
            runs["used"] = (runs["distortion"].astype(float) - 1) / runs["protocol.epsilon"]
            cases = runs.groupby(["protocol.epsilon", "protocol.z"])["used"]
            rows[-1].append(f"{cases.apply(lambda used: (used <= 1).sum()).min()} ({cases.median().max():.2f})")
    title = f"Seeds of {options.seeds} that meet 1 + ε, and the median share of ε used, in the worst case over ε and z"
    print_table(title, ["data", *options.protocols], rows)


if __name__ == "__main__":
    main()
