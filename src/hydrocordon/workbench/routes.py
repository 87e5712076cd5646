"""The page's requests. Each is checked against its declared form, and passed on to the bench."""

from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from flask import Blueprint, Response, abort, jsonify, request, send_file

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import MAX_FILE_BYTES
from hydrocordon.workbench.bench import Bench
from hydrocordon.workbench.workspace import IncidentForm, Trial

Body = TypeVar("Body")
# Windows may have other types for these in its registry.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_REVISION = "Workbench-Revision"
_SHARED_WITH_THE_REPORT = ("map.js", "front.js", "incident_map.js", "report.css")


class _Name(msgspec.Struct):
    name: str


class _OptionText(msgspec.Struct):
    name: str
    text: str


class _NodeMarks(msgspec.Struct):
    option: Literal["vulnerable", "critical"]
    ids: list[str]
    wanted: bool


class _SiteMarks(msgspec.Struct):
    kind: Literal["sensor", "valve"]
    ids: list[str]
    status: Literal["existing", "required", "forbidden", "manual"] | None


class _Tried(msgspec.Struct):
    design: str
    trial: Trial
    node: str = ""
    start: str = "0"


def _body(form: type[Body]) -> Body:
    try:
        return msgspec.json.decode(request.get_data(), type=form)
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise InputError(f"The request is not one that the page makes: {error}.") from None


def make_routes(bench: Bench) -> Blueprint:
    """The page and its files, and what it can ask and do."""
    routes = Blueprint("workbench", __name__)
    _add_files(routes, bench)

    # Those without a lock only look, so the page stays alive while the assistant is at work.
    @routes.get("/progress")
    def progress() -> dict[str, Any]:
        run = bench.run
        state: dict[str, Any] = {"assistant": bench.assistant.progress, "run": None}
        if run:
            running = run.is_running
            state["run"] = {
                "title": run.title,
                "folder": run.folder.name,
                "isRunning": running,
                "isStopping": run.is_stopping,
                "progress": run.progress,
                "best": run.best,
                "failed": run.failed,
                "messages": run.messages,
            }
        return state

    @routes.post("/stop")
    def stop() -> dict[str, Any]:
        if bench.run:
            bench.run.stop()
        return {}

    questions = {
        "overview": bench.overview,
        "model": lambda: bench.ask("model"),
        "checkup": lambda: bench.ask("checkup"),
        "marks": bench.marks,
        "design": lambda: bench.ask("design", path=str(bench.design_path(_body(_Name).name))),
        "what-if": lambda: bench.what_if(*msgspec.structs.astuple(_body(_Tried))[:2]),
        "spread": lambda: bench.spread(*msgspec.structs.astuple(_body(_Tried))),
        "incident": bench.trace_incident,
    }
    changes = {
        "open": lambda: bench.open(bench.folder.inside(_body(_Name).name)),
        "demo": bench.open_demo,
        "option": lambda: bench.set_option(*msgspec.structs.astuple(_body(_OptionText))),
        "mark-nodes": lambda: bench.mark_nodes(*msgspec.structs.astuple(_body(_NodeMarks))),
        "mark-sites": lambda: bench.mark_sites(*msgspec.structs.astuple(_body(_SiteMarks))),
        "run": bench.start_design,
        "check": lambda: bench.start_check(_body(_Name).name),
        "replay": lambda: bench.start_replay(_body(_Name).name),
        "choose": lambda: bench.choose(_body(_Name).name),
        "readings": lambda: bench.keep_incident(_body(IncidentForm)),
    }

    def carry_out(action: str) -> Any:
        """A question gets its answer, and a change the overview after it."""
        if action in questions:
            return questions[action]()
        if action not in changes:
            abort(404)
        changes[action]()
        return bench.overview()

    @routes.post("/do/<action>")
    def do(action: str) -> Response:
        """A page that another tab or an editor has left behind must neither show nor save anything."""
        with bench.changing:
            bench.take_up_edits()
            if _REVISION in request.headers and request.headers[_REVISION] != bench.revision:
                abort(409)
            response = jsonify(carry_out(action))
            response.headers[_REVISION] = bench.revision
            return response

    return routes


def _add_files(routes: Blueprint, bench: Bench) -> None:
    @routes.get("/")
    @routes.get("/page/<name>")
    def page(name: str = "index.html") -> Response:
        folder = files("hydrocordon.workbench") / "page"
        if name in _SHARED_WITH_THE_REPORT:
            folder = files("hydrocordon.report") / "assets"
        if name not in {each.name for each in folder.iterdir()}:
            abort(404)
        return Response((folder / name).read_bytes(), mimetype=_TYPES[Path(name).suffix])

    @routes.get("/saved/<path:name>")
    def saved(name: str) -> Response:
        path = bench.folder.inside(name, bench.workspace.folder)
        if not path.is_file():
            abort(404)
        is_page = path.suffix == ".html"
        return send_file(path, "text/html" if is_page else "application/octet-stream", as_attachment=not is_page)

    @routes.post("/upload")
    def upload() -> dict[str, str]:
        request.max_content_length = MAX_FILE_BYTES
        content = request.get_data()
        with bench.changing:
            return {"name": bench.folder.store(request.args.get("name", ""), content).name}
