import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from robustbench.core.errors import InputError
from robustbench.instances import tsplib
from robustbench.instances.files import read_header
from robustbench.instances.suite import Suite, generate
from robustbench.instances.tsplib import Library, TsplibUnavailable, distances

pytest.importorskip("tsplib95")

TINY = b"DIMENSION: 3\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 3 0\n3 3 4\nEOF\n"
OTHER = TINY.replace(b"3 3 4", b"3 3 0")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path == "/silent.tsp":
            self.server.done.wait()
            return
        body = self.server.files.get(self.path[1:-4])
        if body is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(body) + (self.path == "/short.tsp")))
        self.end_headers()
        try:
            while self.path == "/trickle.tsp" and not self.server.done.wait(0.01):
                self.wfile.write(b" ")
            self.wfile.write(body)
        except OSError:
            pass  # The client gave up.

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.done = [], threading.Event()
        server.files = dict.fromkeys(["tiny", "gr17", "short"], TINY)
        server.files |= {"page": b"<html>Sign in</html>", "trickle": bytes(10**6)}
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.done.set()
        server.shutdown()


@pytest.fixture
def library(server, tmp_path):
    (tmp_path / "folder").mkdir()
    return Library(
        tmp_path / "folder", tmp_path / "cache", f"http://127.0.0.1:{server.server_port}"
    )


def test_the_folder_comes_first_then_the_cache_then_a_download(library, server):
    assert distances("tiny", library).tolist() == [3, 5, 4]
    assert distances("tiny", library).tolist() == [3, 5, 4]
    (library.folder / "tiny.tsp").write_bytes(OTHER)
    assert distances("tiny", library).tolist() == [3, 3, 0]
    assert server.requests == ["/tiny.tsp"]


def test_the_environment_sets_the_defaults(library, monkeypatch, tmp_path):
    monkeypatch.setenv("ROBUSTBENCH_TSPLIB", str(library.folder))
    monkeypatch.setenv("ROBUSTBENCH_TSPLIB_URL", library.url)
    monkeypatch.setenv("ROBUSTBENCH_CACHE", str(tmp_path))
    assert Library() == replace(library, cache=tmp_path / "tsplib")


def test_a_damaged_or_unwritable_cache_costs_only_a_download(library, tmp_path):
    library.cache.mkdir()
    (library.cache / "tiny.tsp").write_bytes(TINY[:50])
    assert distances("tiny", library).tolist() == [3, 5, 4]
    assert (library.cache / "tiny.tsp").read_bytes() == TINY
    blocked = replace(library, cache=library.cache / "tiny.tsp" / "below")
    assert distances("tiny", blocked).tolist() == [3, 5, 4]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent", "Not Found"),
        ("gr17", "wrong checksum"),
        ("page", "not a TSPLIB file"),
        ("short", "cut off"),
        ("silent", "timed out"),
        ("trickle", "timed out"),
    ],
)
def test_a_failed_download_says_where_to_put_the_file(name, cause, library):
    if cause == "timed out":
        library = replace(library, timeout=0.2)
    with pytest.raises(TsplibUnavailable, match=f"{cause}.*Put it in .*ROBUSTBENCH_TSPLIB"):
        distances(name, library)
    assert not library.cache.exists()


def test_a_download_stops_at_the_size_limit(library, monkeypatch):
    monkeypatch.setattr(tsplib, "MAX_BYTES", 20)
    with pytest.raises(TsplibUnavailable, match="past the limit"):
        distances("tiny", library)


def test_a_missing_path_is_not_downloaded(library, server):
    for source in ("some/tiny.tsp", "tiny.tsp", "tiny?x"):
        with pytest.raises(InputError, match="no such file"):
            distances(source, library)
    assert server.requests == []


def test_without_the_extra_the_message_says_what_to_install(library, monkeypatch):
    monkeypatch.setitem(sys.modules, "tsplib95", None)
    with pytest.raises(TsplibUnavailable, match=r"pip install tsplib95"):
        distances("tiny", library)


def test_nothing_is_written_if_one_file_is_unavailable(library, tmp_path):
    with pytest.raises(TsplibUnavailable):
        generate(Suite("tsp", tsplib=["tiny", "absent"]), tmp_path / "out", library=library)
    assert not (tmp_path / "out").exists()


def test_another_file_does_not_pass_for_the_papers(library, tmp_path):
    path = library.folder / "gr17.tsp"
    path.write_bytes(TINY)
    with pytest.raises(InputError, match="not the distances of TSPLIB's gr17"):
        distances("gr17", library)
    suite = Suite("tsp", beta=1, tsplib=[path])
    assert not read_header(*generate(suite, tmp_path, library=library)).columns["paper"]
    path.write_bytes(OTHER)
    with pytest.raises(InputError, match="different data"):
        generate(suite, tmp_path, library=library)


def test_a_downloaded_instance_of_the_paper_outlives_its_file_and_the_extra(
    library, server, tsplib_folder, tmp_path, monkeypatch
):
    server.files["gr17"] = (tsplib_folder / "gr17.tsp").read_bytes()
    suite = Suite("tsp", beta=1, tsplib=["gr17"])
    paths = generate(suite, tmp_path, library=library)
    (library.cache / "gr17.tsp").unlink()
    monkeypatch.setitem(sys.modules, "tsplib95", None)
    assert generate(suite, tmp_path, library=library) == paths
    header = read_header(*paths)
    assert (header.name, header.columns["paper"]) == ("tsp-gr17-m10-b1", True)
    assert header.load().uncertainty.costs.sum() == 441593
    assert server.requests == ["/gr17.tsp"]
