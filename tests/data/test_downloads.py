import hashlib
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from scenewise.data.sets.downloads import SOURCES, Source


@pytest.fixture
def serve(monkeypatch):
    """Put an archive on a loopback server as the set 'toy'; the first replies may be given."""
    replies = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, length = replies.pop(0) if len(replies) > 1 else replies[0]
            self.send_response(status)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch.core.time, "sleep", lambda seconds: None)

    def offer(members, first=(), checksum=None):
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        body = buffer.getvalue()
        replies.extend([*first, (200, body, len(body))])
        url, digest = f"http://127.0.0.1:{server.server_port}", checksum or hashlib.sha256(body).hexdigest()
        monkeypatch.setitem(
            SOURCES, "toy", Source(url, "toy.zip", f"sha256:{digest}", "Toy/Images", "By us.")
        )

    yield offer
    server.shutdown()
    server.server_close()


GOOD = {"Toy/readme.txt": "x", "Toy/Images/a/0.png": "first", "Toy/Images/b/0.png": "second"}


def test_it_retries_and_leaves_only_class_folders(serve, cli, tmp_path):
    serve(GOOD, first=[(503, b"", 0), (200, b"cut", 999)])
    assert "By us." in cli("download", "toy").out
    files = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file())
    assert files == ["data/toy/SOURCE.txt", "data/toy/a/0.png", "data/toy/b/0.png"]
    (tmp_path / "data/toy/a/0.png").write_text("changed")
    cli("download", "toy")
    assert (tmp_path / "data/toy/a/0.png").read_text() == "changed"


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"members": GOOD, "checksum": "0" * 64}, "checksum"),
        ({"members": GOOD, "first": [(404, b"", 0)] * 9}, "could not be fetched"),
        ({"members": GOOD | {"Toy/Images/../../../escaped.png": "x"}}, "points outside"),
        ({"members": GOOD | {"Toy/Images/a/1.png": "0" * 1_000_000}}, "far more"),
    ],
)
def test_a_bad_download_leaves_no_scenes(serve, cli, tmp_path, how, cause):
    serve(**how)
    assert cause in cli("download", "toy", status=2).err
    assert not list(tmp_path.rglob("*.png"))


@pytest.mark.parametrize("command", [["download", "ucmerced"], ["sample"]])
def test_a_folder_in_use_is_left_alone(cli, own_scenes, command):
    assert "new folder" in cli(*command, own_scenes, status=2).err
    assert len(list(own_scenes.rglob("*.*"))) == 24
