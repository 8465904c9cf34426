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


def unit_square(nodes, algorithm="fast", **fields):
    """With as many faults as `fast` tolerates in the plane."""
    bounds = {"lower": 0.0, "upper": 1.0} if RULES[algorithm] else {}
    return Parameters(
        nodes=nodes, algorithm=algorithm, **{"faults": (nodes - 1) // 4, "dim": 2, **bounds, **fields}
    )


def beside_step(daemons, *loads):
    """Each load's sample, with the mean of S just before and just after it."""
    warm_up(daemons)
    with daemons.step_timer() as measure:
        steps, samples = [measure()], []
        for load in loads:
            samples.append(load(daemons))
            steps.append(measure())
    return [(sample, mean(steps[index : index + 2])) for index, sample in enumerate(samples)]


def targets(options):
    table("Targets", "n, f", "measure", "measured", "S", "ratio", "target", "")
    for nodes in [options.nodes] if options.nodes else TARGETS:
        seconds = options.seconds * (1 if nodes == 5 else 2)
        for cells in _target_rows(nodes, seconds):
            row(f"{nodes}, {unit_square(nodes).faults}", *cells)


def _target_rows(nodes, seconds):
    latency, per_decision, exact_latency, lead = TARGETS[nodes]

    def in_steps(measure, value, step, most):
        return measure, ms(value), ms(step), *verdict(value / step, most=most, unit=" S")

    def alone(daemons):
        return one_at_a_time(daemons, seconds)

    with running(unit_square(nodes)) as daemons:
        (single, step), (piped, piped_step) = beside_step(daemons, alone, lambda d: pipelined(d, seconds))
    yield in_steps("`fast`, median latency", single.median, step, latency)
    yield in_steps("`fast`, time per decision, pipelined", 1 / piped.per_second, piped_step, per_decision)
    for fault, words in (("equivocate", "equivocating"), (DEAD, "dead")):
        with running(unit_square(nodes), fault) as daemons:
            warm_up(daemons)
            rate = pipelined(daemons, seconds).per_second
        rates = f"{figure(rate)}/s against {figure(piped.per_second)}/s"
        yield f"`fast`, throughput with f {words}", rates, "", *verdict(rate / piped.per_second, least=0.5)
    with running(unit_square(nodes, "exact")) as daemons:
        ((exact, step),) = beside_step(daemons, alone)
    yield in_steps("`exact`, median latency", exact.median, step, exact_latency)
    # One instance is hundreds of rounds, and needs no warming up.
    with running(unit_square(nodes, "witness", rule="reports")) as daemons:
        slow = alone(daemons).median
    measure = "`witness` with `reports`, latency over that of `fast`"
    yield measure, ms(slow), "", *verdict(slow / single.median, least=lead)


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
