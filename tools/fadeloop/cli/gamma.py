"""`fadeloop gamma`."""

import textwrap
from typing import Annotated

import typer

from fadeloop.cli import console, options
from fadeloop.errors import InputError, require


def gamma(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="By default the scenario's H-infinity estimators."),
    ] = None,
    backend: Annotated[str, typer.Option(metavar="X,Y", help="Of float and fixed.")] = "float",
    snr: options.Snr = None,
    bits: options.Bits = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Find the least gamma at which an H-infinity estimator is feasible, at each SNR.

    It is feasible if it gets through every block that `fadeloop run` simulates with the same
    options. Other blocks may need more, so leave a margin.

    Example: fadeloop gamma ofdm-jakes --estimator dual-hinf --snr 10,20 --bits 1e5
    """
    from fadeloop.sim.least_gamma import TOLERANCE, is_h_infinity, least_gamma, searches
    from fadeloop.sim.workers import Workers
    from fadeloop.systems.registry import link_of

    backends = [name.strip().lower() for name in backend.split(",")]
    require(set(backends) <= {"float", "fixed"}, "--backend", backend, "float, fixed or both")
    scenario = options.load(
        source,
        assignments,
        estimators=None if estimator is None else estimator.split(","),
        backends=backends,
        snr_db=None if snr is None else options.parse_snr(snr),
        bits=bits,
        seed=seed,
    )
    if estimator is None:
        listed = filter(is_h_infinity, scenario.run.estimators)
        names = [*listed] or [*filter(is_h_infinity, link_of(scenario).estimators("float"))]
        if not names:
            raise InputError(f"{source} has no H-infinity estimator; try ofdm-jakes or fbmc-eva")
        scenario = options.with_estimators(scenario, names)
    options.tell_unused(scenario, assignments)
    wanted, found = list(searches(scenario)), []
    with Workers(jobs) as workers, console.progress("Searching", len(wanted)) as advance:
        for pair, snr_db in wanted:
            found.append(least_gamma(scenario, pair, snr_db, workers))
            advance()

    if as_json:
        points = [each._asdict() for each in found]
        console.print_json({"scenario": source, "seed": scenario.run.seed, "points": points})
        return
    rows = [
        [
            *(each.estimator, each.backend, f"{each.snr_db:g}", f"{each.gamma:g}"),
            "none" if each.infeasible_gamma is None else f"{each.infeasible_gamma:g}",
            *(f"{each.ber:.2e}", "" if each.nmse_db is None else f"{each.nmse_db:.1f}"),
        ]
        for each in found
    ]
    headings = ["estimator", "back end", "SNR", "least gamma", "infeasible", "BER", "NMSE"]
    console.print_table(headings, [rows])
    caption = (
        f"Each is within {TOLERANCE:.0%} of a gamma that failed on these blocks. The BER and NMSE "
        "are at the least gamma, which is seldom the best. Compare others with `fadeloop run "
        "--vary estimator.gamma=A,B --against ESTIMATOR`."
    )
    print(f"\n{textwrap.fill(caption, 100)}")
