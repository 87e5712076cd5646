"""The workbench's web server. It answers only this machine, and only a page that has its key."""

import logging
import secrets
import socket
import webbrowser
from contextlib import suppress
from pathlib import Path

from flask import Flask, Response, abort, jsonify, request
from werkzeug.exceptions import HTTPException
from werkzeug.serving import make_server

from hydrocordon.basics import machine
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import MAX_FILE_BYTES
from hydrocordon.cli.terminal import say, shown_faults
from hydrocordon.workbench.bench import Bench
from hydrocordon.workbench.folder import OutsideTheFolder
from hydrocordon.workbench.routes import make_routes
from hydrocordon.workbench.workspace import folder_for

_HOST = "127.0.0.1"
_MOST_BYTES = 16 * 2**20  # of any request but a file
_OWN_PAGE = "default-src 'self'; img-src data:; object-src 'none'; base-uri 'none'; form-action 'none'"
# A saved page has its scripts inside it. The sandbox keeps them from acting as the workbench.
_SAVED_PAGE = (
    "sandbox allow-scripts allow-modals allow-downloads; default-src 'none'; img-src data:; "
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'"
)
_REFUSALS = {
    403: "Refused. Open the workbench at the address that hydrocordon serve printed.",
    409: "The model or the study was changed elsewhere, so this page is out of date.",
    413: f"Too large. The limit is {MAX_FILE_BYTES >> 20} MB for a file, and {_MOST_BYTES >> 20} MB for the rest.",
}


class Workbench:
    """A server that is listening, with its address."""

    def __init__(self, opened: Path | None, port: int = 0) -> None:
        """`opened` is the model or study to begin with. Its folder is the study's, or else the working folder is."""
        path = None if opened is None else opened.parent.resolve() / opened.name
        self.bench = Bench(Path.cwd() if path is None else folder_for(path).parent)
        key = secrets.token_urlsafe(24)
        try:
            with _listening_socket(port) as listening:
                port = listening.getsockname()[1]
                if path:
                    self.bench.open(path, is_trusted=True)
                app = _make_app(self.bench, key, f"{_HOST}:{port}")
                self._server = make_server(_HOST, port, app, threaded=True, fd=listening.fileno())
        except BaseException:
            self.bench.close()
            raise
        self.address = f"http://{_HOST}:{port}/{key}/"

    def run(self) -> None:
        """Answer requests until Ctrl-C or `stop`."""
        logging.getLogger("werkzeug").setLevel(logging.ERROR)  # each line of its log would show the key
        try:
            self._server.serve_forever(poll_interval=0.1)
        finally:
            if self.bench.run and self.bench.run.is_running:
                say("Saving the best result of the run that is going on ...")
            self.bench.close()

    def stop(self) -> None:
        """End `run`, from another thread."""
        self._server.shutdown()


def serve(opened: Path | None, port: int, opens_browser: bool) -> None:
    """The command `serve`."""
    workbench = Workbench(opened, port)
    print(workbench.address, flush=True)
    say(f"The workbench is at that address, and saves in {workbench.bench.folder.root}. Ctrl-C ends it.")
    if opens_browser:
        with suppress(webbrowser.Error):
            webbrowser.open(workbench.address)
    workbench.run()


def _listening_socket(port: int) -> socket.socket:
    listening = socket.socket()
    # On Windows, the usual option would let another program listen on the same port.
    option = "SO_EXCLUSIVEADDRUSE" if machine.WINDOWS else "SO_REUSEADDR"
    try:
        listening.setsockopt(socket.SOL_SOCKET, getattr(socket, option, socket.SO_REUSEADDR), 1)
        listening.bind((_HOST, port))
        listening.listen()
    except OSError as error:
        listening.close()
        raise InputError(f"--port {port} cannot be used: {error.strerror}. Choose another, or drop it.") from None
    return listening


def _make_app(bench: Bench, key: str, host: str) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BYTES
    app.url_map.merge_slashes = False
    app.register_blueprint(make_routes(bench), url_prefix=f"/{key}")

    @app.before_request
    def guard() -> None:
        given = request.path.split("/")[1]
        has_key = secrets.compare_digest(given.encode(errors="replace"), key.encode())
        is_own_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        if not (has_key and is_own_origin and request.headers.get("Host") == host):
            abort(403)
        if (request.content_length or 0) > (MAX_FILE_BYTES if request.path.endswith("/upload") else _MOST_BYTES):
            abort(413)

    @app.after_request
    def restrict(response: Response) -> Response:
        policy = _SAVED_PAGE if request.path.startswith(f"/{key}/saved/") else _OWN_PAGE
        response.headers["Content-Security-Policy"] = f"{policy}; frame-ancestors 'none'"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["Cache-Control"] = "no-store"
        return response

    @app.errorhandler(InputError)
    def bad_input(error: InputError) -> tuple[Response, int]:
        return jsonify(faults=shown_faults(error, verbose=False)), 403 if isinstance(error, OutsideTheFolder) else 400

    @app.errorhandler(HTTPException)
    def refused(error: HTTPException) -> tuple[Response, int]:
        status = error.code or 500
        return jsonify(faults=[_REFUSALS.get(status, error.name)]), status

    return app
