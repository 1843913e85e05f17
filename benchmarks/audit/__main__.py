"""Audit epiphase on random models. Exits with 1 if an outcome is wrong, a true claim is
contradicted, or over 5% of the models with a clear fate get no answer."""

import argparse
import os
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.audit.cache import cached_reference
from benchmarks.audit.findings import Audited, objections
from benchmarks.audit.models import random_model
from benchmarks.audit.product import PATHS, ask_epiphase
from benchmarks.audit.report import print_report, progress_line

_CLEAR_SHARE = 200 / 240


def model_numbers(text: str) -> list[int]:
    return [int(word) for word in text.split(",")]


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.audit", description=__doc__)
    add = parser.add_argument
    add("--count", type=positive, default=270, help="models; more if under 5/6 have a clear fate")
    add("--seed", type=int, default=0, help="of the sequence of models")
    add("--only", type=model_numbers, metavar="3,17", help="audit just these models")
    add("--show", type=int, metavar="K", help="print the file of model K, and stop")
    add("--paths", type=positive, default=PATHS, help="for epiphase")
    add("--precision", type=float, help="for epiphase, in place of --paths")
    add("--jobs", type=positive, default=len(os.sched_getaffinity(0)), help="processes")
    add("--cache", type=Path, metavar="DIR", help="keep the reference's results here")
    add("--reference-only", action="store_true", help="do not run epiphase")
    return parser.parse_args()


def audit_model(options: argparse.Namespace, number: int) -> Audited:
    model = random_model(number, options.seed)
    reference = cached_reference(model.problem, options.cache)
    if options.reference_only:
        return Audited(model, reference, None)
    return Audited(model, reference, ask_epiphase(model, options.paths, options.precision))


def audit_models(options: argparse.Namespace, numbers: Iterable[int]) -> Iterator[Audited]:
    with ProcessPoolExecutor(options.jobs) as pool:
        for audit in pool.map(partial(audit_model, options), numbers):
            print(progress_line(audit), file=sys.stderr, flush=True)
            yield audit


def main() -> None:
    options = read_options()
    if options.show is not None:
        print(random_model(options.show, options.seed).to_yaml(), end="")
        return
    audits = list(audit_models(options, options.only or range(options.count)))
    wanted = 0 if options.only else round(_CLEAR_SHARE * options.count)
    while (missing := wanted - sum(audit.reference.fate.clear for audit in audits)) > 0:
        audits += audit_models(options, range(len(audits), len(audits) + missing))
    print_report(audits)
    if reasons := objections(audits):
        sys.exit(f"\nThe audit fails. {'; '.join(reasons).capitalize()}.")


if __name__ == "__main__":
    main()
