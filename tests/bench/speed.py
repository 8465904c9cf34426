"""Latency and throughput: against their targets, for each algorithm, and for one chosen cluster."""

from statistics import mean

from bvc.protocol import Parameters
from bvc.protocol.bounds import ALGORITHMS, RULES, nodes_needed

from .daemons import DEAD, running
from .load import LANES, default_batch, one_at_a_time, pipelined, warm_up
from .tables import figure, ms, row, table, verdict

# By n: latency of fast, its time for each pipelined decision and latency of exact, in S; fast's lead.
TARGETS = {5: (40, 12, 60, 30), 13: (25, 10, 40, 100)}
# A silent node makes simple-sync wait out 3δ in each of its 44 rounds: 33 s at the default δ.
_SIMPLE_SYNC_DELTA_SECONDS = 0.05
# A machine's speed drifts within seconds, so a ratio is the median of this many.
SPELLS = 7


def unit_square(nodes, algorithm="fast", **fields):
    """With as many faults as `fast` tolerates in the plane."""
    bounds = {"lower": 0.0, "upper": 1.0} if RULES[algorithm] else {}
    return Parameters(
        nodes=nodes, algorithm=algorithm, **{"faults": (nodes - 1) // 4, "dim": 2, **bounds, **fields}
    )


def beside_step(daemons, load, spells=1):
    """The load's result in each spell, with the mean of S just before and just after it."""
    warm_up(daemons)
    with daemons.step_timer() as measure:
        steps, results = [measure()], []
        for _ in range(spells):
            results.append(load(daemons))
            steps.append(measure())
    return [(result, mean(steps[index : index + 2])) for index, result in enumerate(results)]


def targets(options):
    table("Targets", "n, f", "measure", "measured", "against", "range", "ratio", "target", "")
    for nodes in [options.nodes] if options.nodes else TARGETS:
        for cells in _target_rows(nodes, options.seconds):
            row(f"{nodes}, {unit_square(nodes).faults}", *cells)


def ratio_cells(pairs, show, **target):
    """Of the pair with the median ratio: its two figures, the range of all the ratios, and the verdict."""
    ordered = sorted(pairs, key=lambda pair: pair[0] / pair[1])
    (value, base), ratios = ordered[len(ordered) // 2], [value / base for value, base in ordered]
    span = f"{figure(ratios[0])} to {figure(ratios[-1])}"
    return show(value), show(base), span, *verdict(value / base, **target)


def _target_rows(nodes, seconds):
    latency, per_decision, exact_latency, lead = TARGETS[nodes]

    def alone(daemons):
        return one_at_a_time(daemons, seconds).median

    def piped(daemons):
        return 1 / pipelined(daemons, seconds).per_second

    def in_steps(daemons, load, most):
        return ratio_cells(beside_step(daemons, load, SPELLS), ms, most=most, unit=" S")

    with running(unit_square(nodes)) as daemons:
        yield "`fast`, median latency", *in_steps(daemons, alone, latency)
        yield "`fast`, time per decision, pipelined", *in_steps(daemons, piped, per_decision)
        for fault, words in (("equivocate", "equivocating"), (DEAD, "dead")):
            with running(unit_square(nodes), fault) as injured:
                warm_up(injured)
                rates = [(1 / piped(injured), 1 / piped(daemons)) for _ in range(SPELLS)]
            cells = ratio_cells(rates, lambda rate: f"{figure(rate)}/s", least=0.5)
            yield f"`fast`, throughput with f {words}", *cells
        # One instance is hundreds of rounds, and needs no warming up.
        with running(unit_square(nodes, "witness", rule="reports")) as slow:
            both = alone(slow), alone(daemons)
        cells = (*map(ms, both), "", *verdict(both[0] / both[1], least=lead))
        yield "`witness` with `reports`, latency over that of `fast`", *cells
    with running(unit_square(nodes, "exact")) as daemons:
        yield "`exact`, median latency", *in_steps(daemons, alone, exact_latency)


def algorithms(options):
    columns = ("median", "p99", "timed", "in flight", "decisions/s", "CPU", "sent", "RSS")
    table("Algorithms, with f=1", "algorithm", "n", "faulty node", *columns)
    for algorithm in [options.algorithm] if options.algorithm else ALGORITHMS:
        timing = {"delta_seconds": _SIMPLE_SYNC_DELTA_SECONDS} if algorithm == "simple-sync" else {}
        parameters = unit_square(max(5, nodes_needed(algorithm, 2, 1)), algorithm, faults=1, **timing)
        for fault in (None, DEAD, "silent", "equivocate"):
            with running(parameters, fault) as daemons:
                if not (fault and parameters.synchronous):
                    warm_up(daemons)
                single = one_at_a_time(daemons, options.seconds / 2)
                piped = pipelined(daemons, options.seconds / 2)
                failed = single.failed + piped.failed
                row(
                    f"`{algorithm}`",
                    parameters.nodes,
                    fault or "none",
                    *_latency_cells(single),
                    LANES * default_batch(parameters),
                    figure(piped.per_second) + (f" ({failed} failed)" if failed else ""),
                    *_usage_cells(piped, daemons),
                )


def chosen_cluster(options, **how):
    fields = {name: value for name in ("rule", "dim", "validity") if (value := getattr(options, name))}
    return running(
        unit_square(options.nodes or 5, options.algorithm or "fast", **fields), options.fault, **how
    )


def latency(options):
    table("One instance at a time", "S", "in S", "median", "p99", "timed", "commits", "CPU", "sent", "RSS")
    with chosen_cluster(options) as daemons:
        ((sample, step),) = beside_step(daemons, lambda each: one_at_a_time(each, options.seconds))
        cells = (*_latency_cells(sample), figure(sample.each.commits), *_usage_cells(sample, daemons))
        row(ms(step), figure(sample.median / step), *cells)


def throughput(options):
    table("Pipelined", "S", "in S", "decisions/s", "timed", "commits", "CPU", "sent", "RSS")
    with chosen_cluster(options) as daemons:
        ((sample, step),) = beside_step(daemons, lambda each: pipelined(each, options.seconds, options.batch))
        cells = (figure(sample.per_second), sample.decided, figure(sample.each.commits))
        row(ms(step), figure(1 / sample.per_second / step), *cells, *_usage_cells(sample, daemons))


def _latency_cells(sample):
    """A 99th percentile of a handful would only be their maximum."""
    return ms(sample.median), ms(sample.p99) if len(sample.latencies) >= 100 else "–", len(sample.latencies)


def _usage_cells(sample, daemons):
    sent, rss = sample.each.sent_bytes / 1e3, daemons.rss_megabytes(peak=True)
    return ms(sample.each.cpu_seconds), f"{figure(sent)} kB", f"{rss:.0f} MB"
