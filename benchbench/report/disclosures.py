"""What a reader must know about the rows before trusting a rank."""

from benchbench.report.boards import YARDSTICK, Board
from benchbench.report.entries import grouped
from benchbench.report.rankings import Ranking
from benchbench.report.wording import listed
from benchbench.results.suite import (
    BASELINES,
    OUTSIDE,
    PUBLISHED_BEFORE,
    SUITE_VERSION,
    TASKS,
    TRAIN_ON_VALIDATION,
)

_MOST_NAMED = 8


def of_suite(boards: list[Board]) -> list[str]:
    """Which suite made the main `boards`, what they lack, and what shaped our methods."""
    said = [_versions(boards), _design(boards), seen_before(boards), more_data(boards)]
    said += [f"{board.task}: {board.labels.caveat}." for board in boards if board.labels.caveat]
    return [sentence for sentence in [*said, *map(_outdated, boards)] if sentence]


def of_ranking(boards: list[Board], ranking: Ranking) -> list[str]:
    """Which of the main `boards` the first ranking leaves out, and which baselines it lacks."""

    def reason(board: Board) -> str:
        if board.task in OUTSIDE:
            return "being outside the suite"
        if not board.yardstick:
            return f"having no scores of {YARDSTICK}"
        return "being quick" if board.quick else "having no published rows"

    left = [board for board in boards if ranking.boards and board not in ranking.boards]
    said = [
        f"Left out of the first ranking, for {why}: {listed([board.title for board in some])}."
        for why, some in grouped(left, reason).items()
    ]
    placed = {line.method for line in ranking.comparable}
    if ranking.claims and (absent := [name for name in BASELINES if name not in placed]):
        said.append(
            f"Some of the suite's baselines have no place here, and may be stronger than those "
            f"that have: {listed(absent)}."
        )
    return said


def of_task(board: Board) -> list[str]:
    facts = {
        "This task is sealed: no design, default or grid was chosen on it.": board.labels.sealed,
        "Our methods were designed on this task, which may flatter them.": (
            board.labels.shaped_methods
        ),
    }
    said = [*filter(facts.get, facts), seen_before([board]), more_data([board]), _outdated(board)]
    return [sentence for sentence in said if sentence]


def _versions(boards: list[Board]) -> str:
    present = TASKS.keys() & {board.task for board in boards}
    if not present:
        return ""
    suites = sorted({suite for board in boards for suite in board.suites})
    text = f"These rows were made by {listed([f'suite {number}' for number in suites])}"
    if suites != [SUITE_VERSION]:
        text += f", and are judged by the rules of suite {SUITE_VERSION}"
    if suites[-1] > SUITE_VERSION:
        text += ". A later suite may score differently, so upgrade benchbench"
    missing = [task for task in TASKS if task not in present]
    if missing:
        text += f". They cover {len(present)} of its {len(TASKS)} tasks"
    if 0 < len(missing) <= _MOST_NAMED:
        text += f": there are none yet for {listed(missing, 'or')}"
    return f"{text}."


def _design(boards: list[Board]) -> str:
    shaped = [board.task for board in boards if board.labels.shaped_methods]
    sealed = [board.task for board in boards if board.labels.sealed]
    said = []
    if shaped:
        said.append(
            "The built-in methods were designed on the open recordings, which may "
            f"flatter them there: {listed(shaped)}."
        )
    if sealed:
        said.append(f"No design was chosen on the sealed tasks: {listed(sealed)}.")
    elif shaped:
        said.append("No sealed task has rows here to check that.")
    return " ".join(said)


def seen_before(boards: list[Board]) -> str:
    names = [board.task for board in boards if board.task in PUBLISHED_BEFORE]
    text = (
        f"Results on {listed(names)} were published before, with suite 2. We had therefore seen "
        "them when we made the present methods, although we tuned nothing on them."
    )
    return text if names else ""


def more_data(boards: list[Board]) -> str:
    present = {entry.method for board in boards for entry in board.entries}
    names = [name for name in TRAIN_ON_VALIDATION if name in present]
    text = (
        f"{listed(names)} also train{'s' * (len(names) == 1)} on the validation groups, which the "
        "baselines use only to choose their settings and when to stop."
    )
    return text if names else ""


def _outdated(board: Board) -> str:
    now = TASKS[board.task].version if board.task in TASKS else ""
    if not (board.version.isdecimal() and now and int(board.version) < int(now)):
        return ""
    return (
        f"The rows of {board.task} are of its version {board.version}. The task is now at "
        f"version {now}, with other data, so new runs of it are not compared with them."
    )
