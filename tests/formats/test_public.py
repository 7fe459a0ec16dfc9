import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from prolns import InputError
from prolns.formats.public import RETRIES, checksums, download, public_files

WANTED = {"a.txt": hashlib.sha256(b"1 1").hexdigest()}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serve a.txt on this machine. It counts its `requests`, and answers the first `failures` of them with an error."""

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            http.requests += 1
            return self.send_error(503) if http.requests <= http.failures else super().do_GET()

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("prolns.formats.public.RETRIES", 0)
    (tmp_path / "a.txt").write_bytes(b"1 1")
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as http:
        http.requests = http.failures = 0
        http.url = f"http://127.0.0.1:{http.server_port}/"
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()


@pytest.fixture
def cache(tmp_path):
    (tmp_path / "cache").mkdir()
    return tmp_path / "cache"


def test_a_download_with_a_wrong_checksum_is_not_kept(server, cache):
    with pytest.raises(InputError, match="does not match"):
        download({"a.txt": "0" * 64}, server.url, cache)
    assert list(cache.iterdir()) == []


def test_a_damaged_file_in_the_cache_is_fetched_again(server, cache):
    (cache / "a.txt").write_bytes(b"damaged")
    assert [path.read_bytes() for path in download(WANTED, server.url, cache)] == [b"1 1"]


def test_a_whole_file_in_the_cache_is_not_fetched_again(server, cache):
    download(WANTED, server.url, cache)
    assert download(WANTED, server.url, cache) == [cache / "a.txt"]
    assert server.requests == 1


def test_a_download_that_gets_no_connection_says_where_to_put_the_files(server, cache):
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError, match=f"into {cache}, or set PROLNS_DATA"):
        download(WANTED, server.url, cache)


def test_a_download_that_fails_once_is_tried_again(server, cache, monkeypatch):
    monkeypatch.setattr("prolns.formats.public.RETRIES", RETRIES)
    server.failures = 1
    (path,) = download(WANTED, server.url, cache)
    assert (path.read_bytes(), server.requests) == (b"1 1", 2)


def test_a_wrong_data_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PROLNS_DATA", str(tmp_path))
    with pytest.raises(InputError, match="is missing; PROLNS_DATA"):
        public_files(["behnke/sm01_1.txt"])


def test_the_checksums_are_those_of_the_public_files(public_data):
    assert len(checksums()) == 60 + 10 + 3 * 40
    assert checksums() == {name: hashlib.sha256((public_data / name).read_bytes()).hexdigest() for name in checksums()}
