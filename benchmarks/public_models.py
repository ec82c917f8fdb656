"""Public mixed models with their own objective as the one scenario, against the published optima.

--locations is the folder ORLIB/ORLIB-uncap of google-research/math-opt-benchmark at commit
9766a965, with J. E. Beasley's facility locations. --miplib is a copy of coin-or-tools/Data-miplib3.
"""

import argparse
import math
import re
import sys
import tempfile
import time
from collections import Counter
from decimal import Decimal
from pathlib import Path

import robustbench as rb

DOUBTFUL = ("mas76", "noswot")
"""The catalogue's optima of these are below what can be reached."""


def locations(folder, scratch):
    """The twelve small ones, each written as an LP file."""
    for path in sorted(folder.glob("*/cap[0-9]*.txt")):
        words = iter(path.read_text().split())
        sites, customers = range(int(next(words))), range(int(next(words)))
        terms, rows = [], []
        for site in sites:
            next(words)  # The capacity does not count.
            terms.append(f"+ {next(words)} open{site}")
        for customer in customers:
            next(words)  # Nor does the demand, since the costs are those of serving all of it.
            shares = [f"share{site}_{customer}" for site in sites]
            terms += [f"+ {next(words)} {share}" for share in shares]
            rows.append(" + ".join(shares) + " = 1")
            rows += [f"{share} - open{site} <= 0" for site, share in enumerate(shares)]
        opens = [f"open{site}" for site in sites]
        text = "\n".join(["Minimize", *terms, "Subject To", *rows, "Binaries", *opens, "End"])
        (written := scratch / f"{path.stem}.lp").write_text(text)
        yield path.stem, written, Path(f"{path}.opt").read_text().split()[-1]


def miplib(folder):
    """The smallest first, without those whose optimum the catalogue does not claim."""
    statistics = (folder / "miplib3.cat").read_text().partition("PART B")[0]
    entry = r"^ *(\S+) +\d+ +\d+ +\d+ +\S+ +\d+ +(\S+) +\S+ *\n(?! *\(not opt\))"
    optima = dict(re.findall(entry, statistics, re.MULTILINE))
    paths = {name: folder / f"{name}.gz" for name in optima if name not in DOUBTFUL}
    for name in sorted(paths, key=lambda name: paths[name].stat().st_size):
        yield name, paths[name], optima[name]


def verdict(path, published, solver, limit):
    model = rb.read_model(path)
    result = rb.solve(model, [model.objective], solver=solver, time_limit=limit)
    # The published value is cut or rounded at its last digit.
    optimum, digit = float(published), 10.0 ** Decimal(published).as_tuple().exponent
    is_whole = math.isfinite(result.objective) and result.objective == round(result.objective)
    slack = 1e-7 * abs(optimum) + (1e-6 if is_whole else digit)
    if result.bound > optimum + slack or result.objective < optimum - slack:
        return "WRONG", result
    return ("right" if result.status == "optimal" else "open"), result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--locations", type=Path)
    parser.add_argument("--miplib", type=Path)
    parser.add_argument("--only", nargs="+", help="the names of some models")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each model (60)")
    parser.add_argument("--budget", type=float, default=60.0, help="CPU seconds for all (60)")
    given = parser.parse_args()
    verdicts = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        cases = [*locations(given.locations, Path(scratch))] if given.locations else []
        cases += miplib(given.miplib) if given.miplib else []
        for name, path, published in cases:
            if given.only and name not in given.only:
                continue
            if (start := time.process_time()) > given.budget:
                verdicts["not run"] += 1
                continue
            try:
                found, result = verdict(path, published, given.solver, given.limit)
                details = f"{result.bound:.10g} to {result.objective:.10g} by {result.method}"
            except (rb.InputError, rb.OracleError) as error:
                found, details = "REFUSED", str(error)
            verdicts[found] += 1
            seconds = time.process_time() - start
            print(f"{name:11}{found:8}{seconds:6.1f} s  {published:>14}  {details}", flush=True)
    print(dict(verdicts))
    return int(bool(verdicts["WRONG"] or verdicts["REFUSED"]))


if __name__ == "__main__":
    sys.exit(main())
