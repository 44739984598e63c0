"""Downloads from a mirror on loopback."""

import hashlib
import os
import pickle
import threading
from dataclasses import replace
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pytest

import benchbench
from benchbench import InputError, RecordedTask, Source
from benchbench.cli import main
from benchbench.registry.resolve import resolve_task
from benchbench.runner.tasks import with_data
from benchbench_tasks.recorded.base import windows

CONTENT = b"".join(b"%d\n" % number for number in range(40))
NAME = "a folder/first log.txt"
NOW = 1_700_000_000


class Counting(RecordedTask):
    source = Source("maker/logs", "c0ffee", {NAME: hashlib.sha256(CONTENT).hexdigest()}, "Be kind.")

    def derive(self, folder):
        values = np.loadtxt(folder / NAME).reshape(4, 10, 1)
        return [windows(part, part, 5) for part in values]


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(unquote(self.path))
            status, wait = server.first.pop(0) if server.first else (server.status, None)
            if status is None:
                return  # which hangs up
            self.send_response(status)
            if wait is not None:
                self.send_header("Retry-After", wait)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(server.content)

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.asked, server.status, server.content = [], 200, CONTENT
    server.first, server.pauses = [], []
    clock = SimpleNamespace(time=lambda: NOW, sleep=server.pauses.append)
    monkeypatch.setattr("urllib3.util.retry.time", clock)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.delenv("BENCHBENCH_DATA", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("BENCHBENCH_MIRROR", f"http://127.0.0.1:{server.server_port}/")
    yield server
    server.shutdown()
    server.server_close()


def test_a_file_is_announced_downloaded_once_and_mended_in_the_cache(mirror, capsys):
    assert len(Counting().groups) == len(Counting().groups) == 4
    assert mirror.asked == [f"/maker/logs/c0ffee/{NAME}"]
    said = capsys.readouterr().err
    assert said.startswith("Downloading 1 of") and "Be kind." in said and "1/1" in said
    (Counting.source.folder / NAME).write_bytes(b"damaged")
    assert (Counting.source.fetch() / NAME).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"content": CONTENT[::-1]}, "wrong hash"),
        ({"content": CONTENT[:9]}, "cut short"),
        ({"status": 404}, "404"),
        (None, "cannot be reached"),
    ],
)
def test_a_failure_names_the_file_and_the_folder_to_put_it_in(mirror, fault, message):
    if fault is None:
        mirror.shutdown()
        mirror.server_close()
    vars(mirror).update(fault or {})
    folder = (Counting.source.folder / NAME).parent
    with pytest.raises(InputError, match=f"first log.txt .*{message}.* put it in {folder}"):
        Counting.source.fetch()
    assert not list(folder.glob("*"))


def test_a_wrong_file_in_the_users_own_folder_is_left_alone(mirror, monkeypatch, tmp_path):
    monkeypatch.setenv("BENCHBENCH_DATA", str(tmp_path / "mine"))
    path = Counting.source.fetch() / NAME
    path.write_bytes(b"my edits")
    with pytest.raises(InputError, match="wrong hash"):
        Counting.source.fetch()
    assert path.read_bytes() == b"my edits" and path.is_relative_to(tmp_path / "mine")


def test_the_data_travel_with_the_task_so_that_a_worker_needs_no_file(mirror):
    sent = pickle.dumps(with_data(resolve_task(Counting)))
    (Counting.source.folder / NAME).unlink()
    assert len(pickle.loads(sent).load().groups) == 4 and len(mirror.asked) == 1


def test_the_command_stops_at_a_built_in_tasks_wrong_file_and_refuses_a_simulated_one(
    mirror, capsys
):
    assert main(["data", "gait"]) == main(["data", "polya"]) == 2
    said = capsys.readouterr().err
    assert "LICENSE arrived with the wrong hash" in said and "polya has no recordings" in said


@pytest.mark.parametrize(
    ("answers", "pauses"),
    [
        ([(503, None), (502, None), (429, None), (500, None)], [2, 4, 8]),
        ([(429, "7"), (429, "3600")], [7, 30]),
        ([(503, formatdate(NOW + 25, usegmt=True))], [25]),
        ([(None, None)] * 2, [2]),
    ],
)
def test_a_busy_server_is_asked_again_after_the_wait_that_it_names(mirror, answers, pauses):
    mirror.first = list(answers)
    assert (Counting.source.fetch() / NAME).read_bytes() == CONTENT
    assert mirror.pauses == pauses


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([(503, None)] * 5, "said 503"),
        ([(429, "3600")] * 5, "rate limit. Wait 3600 s, or set BENCHBENCH_MIRROR"),
        ([(429, None)] * 5, "rate limit. Wait for up to an hour, or set BENCHBENCH_MIRROR"),
        ([(403, "7")], "rate limit. Wait 7 s"),
        ([(403, None)], "said 403. The files"),
    ],
)
def test_a_download_that_gives_up_says_that_a_rerun_resumes_and_it_does(mirror, answers, message):
    source = replace(Counting.source, files=dict.fromkeys("ab", Counting.source.files[NAME]))
    mirror.first = [(200, None), *answers]
    with pytest.raises(InputError, match=f"^b was not downloaded.*{message}.*again resumes"):
        source.fetch()
    assert not mirror.first
    mirror.asked.clear()
    source.fetch()
    assert mirror.asked == ["/maker/logs/c0ffee/b"]


def test_others_can_read_the_files_and_folders_under_the_usual_umask(mirror, tmp_path):
    before = os.umask(0o022)
    try:
        Counting.source.fetch()
    finally:
        os.umask(before)
    modes = {(path.is_dir(), path.stat().st_mode & 0o777) for path in tmp_path.rglob("*")}
    assert modes == {(True, 0o755), (False, 0o644)}


def test_the_command_names_all_non_commercial_terms_before_its_first_download(mirror, capsys):
    assert main(["data"]) == 2
    before = capsys.readouterr().err.partition("Downloading")[0]
    named = [name for name in benchbench.recording_sources() if f"  {name}: " in before]
    assert named == ["kitti_cars", "piano_tempo"] and "non-commercial use only" in before


@pytest.mark.parametrize(
    "command", [["run", "--method", "linear", "--task"], ["card", "--plot", "one.png"]]
)
def test_other_commands_name_non_commercial_terms_before_they_download(
    mirror, capsys, monkeypatch, tmp_path, command
):
    monkeypatch.chdir(tmp_path)
    mirror.status = 404
    assert main([*command, "kitti_cars"]) == 2
    said = capsys.readouterr().err
    assert said.index("NON-COMMERCIAL USE ONLY. KITTI") < said.index("the server said 404")


@pytest.mark.parametrize(
    "name", ["kitti_cars", "woods_robot", "river_flow", "piano_tempo", "batch_dryer", "volatility"]
)
def test_a_damaged_file_is_named_before_anything_is_read_from_it(
    mirror, monkeypatch, tmp_path, name
):
    monkeypatch.setenv("BENCHBENCH_DATA", str(tmp_path))
    task = resolve_task(name).load()
    path = task.source.folder / max(task.source.files)
    path.parent.mkdir(parents=True)
    path.write_bytes(b"RDX")
    with pytest.raises(InputError, match=f"^{path.name} .*damaged, cut short or edited"):
        task.load_groups()
    assert not mirror.asked
