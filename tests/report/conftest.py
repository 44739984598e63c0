import json
from dataclasses import asdict
from unittest import mock

import pandas as pd
import pyarrow as pa
import pytest

from benchbench import Protocol
from benchbench.report import contents, plots
from benchbench.report.document import Paragraph
from benchbench.report.grouping import make_boards, records
from benchbench.report.rankings import Rankings
from benchbench.report.render import markdown
from benchbench.results.schema import SCHEMA
from benchbench.results.store import Store


class Synthetic:
    """Made-up trials, and short ways from them to a report."""

    @staticmethod
    def rows(method, scores, *, protocol=None, config=None, needs=(), **columns):
        """One row a score. None is a repeat that has not run, and a word is a status."""
        shared = {
            "schema_version": 1,
            "finished_at": 1.0,
            "task": "toy",
            "method": method,
            "phase": "final",
            "config": json.dumps(config or {}),
            "protocol": json.dumps(asdict(Protocol()) | (protocol or {})),
            "seed": 1,
            "planned_repeats": len(scores),
            "oracle": bool(needs),
            "oracle_needs": json.dumps(needs),
            "device": "cpu",
            "train_seconds": 10.0,
            "test_seconds": 0.5,
            "fingerprint": "f1",
        }
        rows = []
        for repeat, score in enumerate(scores):
            if isinstance(score, str):
                outcome = {"status": score, "error": f"it was {score}\nsecond line"}
            else:
                outcome = {"status": "ok", "test_mse": score}
            if score is not None:
                own = {"repeat": repeat, "data_hash": f"h{repeat}"}
                rows.append(shared | own | outcome | columns)
        return rows

    @staticmethod
    def boards(rows):
        return make_boards(records(pd.DataFrame(rows)))

    @staticmethod
    def page(boards):
        return contents.report(boards, [], Rankings(boards), ()).whole()

    def page_without_plots(self, boards):
        with mock.patch.multiple(
            plots, draw=lambda *_: [], tradeoffs=lambda _: [], heat_map=lambda *_: Paragraph("")
        ):
            return self.page(boards)

    def markdown(self, rows):
        return markdown.render(self.page_without_plots(self.boards(rows)))

    @staticmethod
    def stored(folder, rows):
        Store(folder).absorb([pa.Table.from_pylist(rows, SCHEMA)])
        return folder


@pytest.fixture(scope="session")
def make():
    return Synthetic()
