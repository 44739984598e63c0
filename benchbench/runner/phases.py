"""Run what a plan still lacks: first every search, then every repeat."""

from benchbench.runner.cell import Cell, Rows, is_ok
from benchbench.runner.display import Display
from benchbench.runner.ledger import Ledger
from benchbench.runner.messages import Progress
from benchbench.runner.plan import Plan
from benchbench.runner.progress import ProgressBar
from benchbench.runner.session import Session
from benchbench.runner.trial import Trial

Work = list[tuple[Cell, Trial]]


def run_phases(
    plan: Plan, session: Session, ledger: Ledger, display: Display, finals: bool
) -> None:
    """Run the missing, failed and stale trials. Ray starts only if there are any."""
    searches = pending({cell: cell.search for cell in plan.cells}, ledger.rows)
    repeats = {cell: _most_repeats(cell, ledger.rows) if finals else 0 for cell in plan.cells}
    total = len(searches) + sum(repeats.values())
    display.plan(plan, ledger, repeats if finals else None, total)
    if not total:
        return

    def work_through(work: Work) -> None:
        for news in session.run([trial for _, trial in work]):
            cell, trial = work[news.index]
            if isinstance(news, Progress):
                bar.advance(trial, news.fraction)
            else:
                ledger.record(cell, trial, news.outcome)
                bar.finish(trial, news.outcome)
                if placement.gpus and news.outcome.columns.get("device") == "cpu":
                    bar.warn(
                        "a worker was given a GPU that its torch cannot use, and used the CPU."
                    )

    try:
        with session:
            placement = session.start()
            display.placement(placement)
            with ProgressBar(total, display.quiet) as bar:
                work_through(searches)
                if finals:
                    chosen = {cell: cell.finals(ledger.rows) for cell in plan.cells}
                    work = pending(chosen, ledger.rows)
                    bar.total = len(searches) + len(work)
                    work_through(work)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(
            f"Every finished trial is stored in {ledger.folder}. "
            "Run the same command again to resume."
        )
        raise


def pending(trials: dict[Cell, list[Trial]], rows: Rows) -> Work:
    """List the trials to run by repeat, so that a campaign cut short is evenly useful."""
    work = [(cell, trial) for cell in trials for trial in trials[cell] if not is_ok(trial, rows)]
    return sorted(work, key=lambda pair: pair[1].repeat)


def _most_repeats(cell: Cell, rows: Rows) -> int:
    """While part of a search is to run, it may yet choose a point with no stored repeats."""
    if all(is_ok(trial, rows) for trial in cell.search):
        return sum(not is_ok(trial, rows) for trial in cell.finals(rows))
    return cell.repeats
