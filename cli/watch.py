"""`diecam run --watch`: rebuild on each save, and keep the open page up to date."""

import json
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from diecam.cli.messages import with_options
from diecam.cli.report.page import Body, page_html
from diecam.cli.terminal import tell
from diecam.errors import DiecamError, InputError

_POLL_S = 0.05
_HOLD_S = 20  # how long a page's request waits for news

# It gives a quick page first, and then fuller ones. While it works on those, it calls its argument
# now and then, which raises an exception if a file has been saved again.
Build = Callable[[Callable[[], None]], Iterable[Body]]


class _SavedAgainError(Exception):
    pass


@dataclass(frozen=True)
class _State:
    version: str = ""
    body: Body | None = None  # of the last file that could be read
    mistake: str = ""


class Watcher(ThreadingHTTPServer):
    """Serves the report on loopback, and nothing else."""

    allow_reuse_address = False  # on Windows it would let two programs share the port

    def __init__(self, files: Sequence[Path], build: Build, port: int) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(
                f"Port {port} cannot be served ({error.strerror}). Give another --http-port."
            ) from error
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.state = _State()
        self.changed = threading.Condition()
        self._files, self._build = files, build
        self._seen: object = None

    def refresh(self, shown: Callable[[], None] = lambda: None) -> None:
        """Rebuild if a file has changed. `shown` is called for each new page."""
        stamps = self._stamps()
        if stamps == self._seen:
            return
        time.sleep(_POLL_S)  # an editor saves in several steps
        if stamps != self._stamps():
            return
        self._seen = stamps

        def give_way() -> None:
            if self._stamps() != stamps:
                raise _SavedAgainError

        try:
            for body in self._build(give_way):
                self._show(_State(body=body))
                shown()
                give_way()
        except _SavedAgainError:
            pass
        except Exception as error:  # whatever a half-edited file sets off, the next save may mend
            known = isinstance(error, DiecamError)
            mistake = (
                with_options(str(error)) if known else f"diecam failed on this file: {error!r}"
            )
            tell(f"Error: {mistake}")
            self._show(_State(body=self.state.body, mistake=mistake))

    def _show(self, state: _State) -> None:
        with self.changed:
            self.state = replace(state, version=str(time.time_ns()))
            self.changed.notify_all()

    def watch(self, ready: Callable[[str], None]) -> None:
        """Run until Ctrl-C."""
        threading.Thread(target=self.serve_forever, daemon=True).start()
        with suppress(KeyboardInterrupt):
            announce = cache(lambda: ready(self.url))  # once, as soon as there is a page
            self.refresh(announce)
            announce()
            while True:
                self.refresh()
                time.sleep(_POLL_S)
        self.shutdown()

    def _stamps(self) -> list[tuple[int, int, int] | None]:
        stamps: list[tuple[int, int, int] | None] = []
        for file in self._files:
            try:
                status = file.stat()
                stamps.append((status.st_mtime_ns, status.st_size, status.st_ino))
            except OSError:
                stamps.append(None)
        return stamps


class _Handler(BaseHTTPRequestHandler):
    server: Watcher

    def do_GET(self) -> None:
        url, watcher = urlsplit(self.path), self.server
        # A web site can point its own name at loopback. It must not get to read the design.
        if self.headers.get("Host", "").split(":")[0] not in ("127.0.0.1", "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif url.path == "/":
            state = watcher.state
            self._send("text/html", page_html(state.body, state.version, state.mistake))
        elif url.path == "/news":
            known = parse_qs(url.query).get("after", [""])[0]
            with watcher.changed:
                watcher.changed.wait_for(lambda: watcher.state.version != known, _HOLD_S)
                state = watcher.state
            fresh = state.version != known and not state.mistake and state.body
            body = vars(state.body) if fresh else None
            news = {"version": state.version, "mistake": state.mistake, "body": body}
            self._send("application/json", json.dumps(news))
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, kind: str, text: str) -> None:
        content = text.encode(errors="replace")
        with suppress(ConnectionError):  # the page was closed while it waited
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, format: str, *args: object) -> None:
        """Requests are of no interest to the user."""
