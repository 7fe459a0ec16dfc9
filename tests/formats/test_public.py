import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from prolns import InputError
from prolns.formats.public import checksums, download, public_files


def test_download_checks_caches_and_explains_itself_offline(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("prolns.formats.public.RETRIES", 0)
    (tmp_path / "a.txt").write_bytes(b"1 1")
    wanted, cache = {"a.txt": hashlib.sha256(b"1 1").hexdigest()}, tmp_path / "cache"
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        with pytest.raises(InputError, match="checksum is wrong"):
            download({"a.txt": "0" * 64}, url, cache)
        assert list(cache.iterdir()) == []
        (cache / "a.txt").write_bytes(b"damaged")
        assert [path.read_bytes() for path in download(wanted, url, cache)] == [b"1 1"]
        server.shutdown()
    assert download(wanted, url, cache) == [cache / "a.txt"]
    with pytest.raises(InputError, match=f"into {cache}, or set PROLNS_DATA"):
        download({"b.txt": "0" * 64}, url, cache)


def test_a_download_that_fails_once_is_tried_again(tmp_path, monkeypatch):
    class Flaky(SimpleHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            return self.send_error(503) if len(asked) == 1 else super().do_GET()

    asked = []
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "a.txt").write_bytes(b"1 1")
    with HTTPServer(("127.0.0.1", 0), partial(Flaky, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        wanted = {"a.txt": hashlib.sha256(b"1 1").hexdigest()}
        (path,) = download(wanted, f"http://127.0.0.1:{server.server_port}/", tmp_path / "cache")
        server.shutdown()
    assert (path.read_bytes(), len(asked)) == (b"1 1", 2)


def test_a_wrong_data_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PROLNS_DATA", str(tmp_path))
    with pytest.raises(InputError, match="is missing; PROLNS_DATA"):
        public_files(["behnke/sm01_1.txt"])


def test_the_checksums_are_those_of_the_public_files(public_data):
    assert len(checksums()) == 60 + 10 + 3 * 40
    assert checksums() == {name: hashlib.sha256((public_data / name).read_bytes()).hexdigest() for name in checksums()}
