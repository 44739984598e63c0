"""Run what a plan still lacks: every search, its further draws, then every repeat."""

from collections import Counter

from benchbench.cluster import Progress, Session
from benchbench.runner.display import Display
from benchbench.runner.ledger import Ledger
from benchbench.runner.pairing import Pairing, Rows, is_ok
from benchbench.runner.plan import Plan, plugins_for
from benchbench.runner.progress import Kind, ProgressBar
from benchbench.trial.identity import Trial

Work = list[tuple[Pairing, Trial]]


def run_phases(
    plan: Plan, session: Session, ledger: Ledger, display: Display, finals: bool
) -> None:
    """Run the missing, failed and stale trials. Ray starts only if there are any."""
    pairings, rows = plan.pairings, ledger.rows
    searches = pending({pairing: pairing.search for pairing in pairings}, rows)
    repeats = {pairing: _most_repeats(pairing, rows) if finals else 0 for pairing in pairings}
    searchers = {pairing.search[0].id: pairing for pairing in pairings if pairing.search}
    redraws = {pairing: pairing.most_redraws(rows) for pairing in searchers.values()}
    total = len(searches) + sum(redraws.values()) + sum(repeats.values())
    display.plan(plan, ledger, repeats if finals else None, total)

    def work_through(work: Work, *later: dict[Pairing, int]) -> None:
        def advance(news: Progress) -> None:
            bar.advance(work[news.index][1], news.fraction, news.compiling)

        bar.expect(_kinds(Counter(pairing for pairing, _ in work), *later), placement.slots)
        wishes = [pairing.wish if placement.wished else None for pairing, _ in work]
        for news in session.run([trial for _, trial in work], wishes, advance):
            ledger.record(*work[news.index], news.outcome)
            bar.finish(work[news.index][1], news.outcome)

    if total:
        later = [pairing for pairing in pairings if pairing.most_redraws(rows) or repeats[pairing]]
        session.plugins = plugins_for([*(pairing for pairing, _ in searches), *later])
        inline = session.execution.workers == 0
        try:
            with session:
                placement = session.start()
                display.placement(placement, plan, inline)
                with ProgressBar(total, display.quiet, inline) as bar:
                    work_through(searches, redraws, repeats)
                    work_through(pending({p: p.redraws(rows) for p in pairings}, rows), repeats)
                    if finals:
                        work_through(pending({p: p.finals(rows) for p in pairings}, rows))
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(
                f"Every finished trial is stored in {ledger.folder}. "
                "Run the same command again to resume."
            )
            raise
    if finals:
        ledger.adopt(pairings)


def pending(trials: dict[Pairing, list[Trial]], rows: Rows) -> Work:
    """List the trials to run by repeat, so that a campaign cut short is evenly useful.

    A trial that several pairings share runs once.
    """
    work = {
        trial.id: (pairing, trial)
        for pairing in trials
        for trial in trials[pairing]
        if not is_ok(trial, rows)
    }
    return sorted(work.values(), key=lambda pair: pair[1].repeat)


def _kinds(*counts: dict[Pairing, int]) -> Counter[Kind]:
    total: Counter[Kind] = Counter()
    for some in counts:
        for pairing, count in some.items():
            total[pairing.task.name, pairing.method.name] += count
    return total


def _most_repeats(pairing: Pairing, rows: Rows) -> int:
    """While part of a search is to run, it may yet choose a point with no stored repeats."""
    if all(is_ok(trial, rows) for trial in pairing.searched(rows)):
        return sum(not is_ok(trial, rows) for trial in pairing.finals(rows))
    return pairing.repeats
