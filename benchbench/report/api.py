"""The Python calls."""

from collections.abc import Sequence
from pathlib import Path

from benchbench.errors import InputError, unknown
from benchbench.report import contents, curves, findings, frames, plots, selection, summary
from benchbench.report.boards import Board
from benchbench.report.curves import Chart
from benchbench.report.document import Picture
from benchbench.report.grouping import make_boards, records, unfinished_searches
from benchbench.report.output import write_files
from benchbench.report.rankings import Rankings
from benchbench.report.render import html, latex, markdown, text
from benchbench.report.wording import listed
from benchbench.results.published import published_tables
from benchbench.results.rows import one_row_a_trial
from benchbench.results.store import Folder, Folders, as_folders, stored_tables

PLOT_FORMATS = ("png", "pdf", "svg")


class Leaderboard:
    """What `leaderboard` returns. Printing it shows the tables."""

    def __init__(
        self,
        boards: list[Board],
        notes: list[str],
        folder: Path,
        charts: Sequence[Chart],
        plot_format: str,
    ) -> None:
        self.folder = folder
        """Where its files are."""
        main = [board for board in boards if board.main]
        self.table = frames.scores([b for b in boards if b.main or b.leads_physics])
        """One row for each method on each task's main board."""
        self.significance = frames.significance(main)
        """The rows of `significance.csv`."""
        rankings = Rankings(boards)
        self.overall = frames.standings(rankings)
        """The rows of `overall.csv`. There are none unless `linear` ran two tasks or more."""
        self.overall_pairs = frames.leads(rankings.by_scope)
        """The rows of `overall_pairs.csv`."""
        self.physics = frames.physics(rankings)
        """The rows of `physics.csv`."""
        self.physics_pairs = frames.leads({"physics": rankings.physics})
        """The rows of `physics_pairs.csv`."""
        self.claims = frames.claims(rankings)
        """The rows of `claims.csv`: methods against the strongest baseline."""
        self.regimes, self.regimes_pairs = frames.regimes(rankings.regimes)
        """The rows of `regimes.csv` and `regimes_pairs.csv`."""
        self.curves = curves.frame(charts)
        """The rows of `curves.csv`."""

        report = contents.report(boards, notes, rankings, charts)
        whole = report.whole()
        order = [
            line.method
            for each in (rankings.physics, rankings.every)
            for line in each.lines
            if line.method not in each.without_physics
        ]
        first = summary.methods_by_tasks(boards, order)
        self._texts = {"markdown": markdown.render(whole), "html": html.render(whole)}
        self._texts["latex"] = latex.render([*first, *whole])
        self._texts["text"] = text.render(contents.digest(boards, notes, rankings, charts))
        self._files = _pictures([b for b in whole if isinstance(b, Picture)], plot_format)
        self._files["table.tex"] = latex.render([*first]).encode()
        for path, page in report.linked().items():
            self._files[f"{path or 'README'}.md"] = markdown.render(page).encode()
            self._files[f"{path or 'leaderboard'}.html"] = html.render(page).encode()
        self._files["leaderboard.tex"] = self._texts["latex"].encode()
        self._files["significance.csv"] = frames.as_csv(self.significance)
        if len(self.overall):
            self._files["overall.csv"] = frames.as_csv(self.overall)
            self._files["overall_pairs.csv"] = frames.as_csv(self.overall_pairs)
        for name, table in (
            ("physics.csv", self.physics),
            ("physics_pairs.csv", self.physics_pairs),
            ("claims.csv", self.claims),
            ("regimes.csv", self.regimes),
            ("regimes_pairs.csv", self.regimes_pairs),
            ("curves.csv", self.curves),
        ):
            if len(table):
                self._files[name] = frames.as_csv(table)
        for board in boards:
            if not board.main and board.comparisons.all:
                pairs = frames.significance([board])
                self._files[contents.significance_file(board)] = frames.as_csv(pairs)

    def render(self, format: str = "text") -> str:
        """Return the whole leaderboard as one document: `text`, `markdown`, `html` or `latex`."""
        if format not in self._texts:
            raise unknown("format", format, self._texts)
        return self._texts[format]

    def __repr__(self) -> str:
        return self.render()


def leaderboard(
    results: Folders | None = None,
    out: Folder | None = None,
    *,
    with_published: bool = False,
    task: selection.Names = None,
    method: selection.Names = None,
    plot_format: str = "png",
) -> Leaderboard:
    """Build the leaderboard of one results folder or several, by default `./results`.

    Its files go to `out`, by default the first of `results`. `with_published` adds the rows that
    ship with benchbench, and then needs no results of your own. `task` and `method` are each a
    name or a list, and choose what is shown. `plot_format` writes the plots as `pdf` or `svg` too.
    """
    if plot_format not in PLOT_FORMATS:
        raise unknown("plot format", str(plot_format), PLOT_FORMATS)
    folders = as_folders("results" if results is None else results)
    only_published = with_published and results is None and not folders[0].exists()
    own = [] if only_published else stored_tables(folders)
    shipped = published_tables() if with_published else []
    published = {trial for table in shipped for trial in table["trial_id"].to_pylist()}
    rows = records(one_row_a_trial([*own, *shipped]).to_pandas(), published)
    if not rows:
        where = ", ".join(map(str, folders))
        raise InputError(f"there are no stored trials in {where}. See `benchbench run`.")
    tasks = selection.chosen("task", task, rows)
    methods = selection.chosen("method", method, rows)
    rows = [row for row in rows if row["task"] in tasks]
    boards = make_boards(rows, methods if method else None)
    rows = [row for row in rows if row["method"] in methods]
    if not rows:
        raise InputError("none of those methods has run on any of those tasks.")
    notes = [findings.unfinished_search(found) for found in unfinished_searches(rows)]
    notes += _unpaired(boards) if with_published and not method else []
    notes += [selection.NOTE] if method else []
    folder = folders[0] if out is None else Path(out).expanduser()
    board = Leaderboard(boards, notes, folder, curves.charts(rows), plot_format)
    write_files(board.folder, board._files)
    return board


def _pictures(pictures: list[Picture], format: str) -> dict[str, bytes]:
    files = {picture.path: picture.png for picture in pictures}
    if format != "png":
        for picture in pictures:
            files[f"{picture.path.removesuffix('png')}{format}"] = plots.converted(picture, format)
    return files


def _unpaired(boards: list[Board]) -> list[str]:
    """Explain each board that the published rows could not join."""
    joined = {board.task: board for board in boards if board.published}
    apart = [board for board in boards if not (board.published or board.plain)]
    apart = [board for board in apart if board.main or not board.only_points]
    said = [_apart(board, joined[board.task]) for board in apart if board.task in joined]
    alone = list(dict.fromkeys(board.task for board in apart if board.task not in joined))
    return [*said, f"There are no published rows for {listed(alone, 'or')}."] if alone else said


def _apart(board: Board, published: Board) -> str:
    text = f"{board.title} is not beside the published rows, which have other data."
    if board.version != published.version:
        return (
            f"{text} They are of version {published.version} of the task, and yours of version "
            f"{board.version}."
        )
    return (
        f"{text} To be paired with them, run the task as shipped, with seed {published.seed} and "
        "without --quick."
    )
