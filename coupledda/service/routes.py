"""The HTTP interface."""

import os
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import StreamingResponse
from fastapi.security import HTTPBearer

import coupledda
from coupledda.base.errors import InputError
from coupledda.base.settings import parse
from coupledda.service.guard import refusal
from coupledda.service.protocol import Refusal
from coupledda.service.scheduler import Scheduler
from coupledda.service.submission import Submission


def make_app(scheduler: Scheduler) -> FastAPI:
    # FastAPI's documentation pages would load scripts from elsewhere.
    app = FastAPI(
        title="coupledda",
        version=coupledda.__version__,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    for kind in (InputError, OSError, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    # This only describes the token in OpenAPI. `Guard` enforces it.
    cycles = APIRouter(prefix="/cycles", dependencies=[Depends(HTTPBearer(auto_error=False))])

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Whether the server is up. Needs no token."""
        return {"status": "ok"}

    @cycles.post("", status_code=HTTPStatus.CREATED)
    def submit(submission: Submission) -> dict[str, Any]:
        """Validate a configuration and accept it as a cycle. Answers with its status, which has its `id`."""
        return scheduler.submit(submission)

    @cycles.get("")
    def list_cycles() -> dict[str, Any]:
        """The status of every cycle, the oldest first."""
        return {"cycles": scheduler.statuses()}

    @cycles.get("/{id}")
    def status(id: str) -> dict[str, Any]:
        """The state of a cycle and its components, with what each waits for, progress and errors."""
        return scheduler.status(id)

    @cycles.post("/{id}/components/{name}/ready")
    def ready(id: str, name: str) -> dict[str, Any]:
        """Say that a component's background and observation files are in place. May be repeated."""
        return scheduler.ready(id, name)

    @cycles.post("/{id}/cancel")
    def cancel(id: str) -> dict[str, Any]:
        """Stop a cycle, and any of its steps that is running. A cycle that has ended stays as it is."""
        return scheduler.cancel(id)

    @cycles.get("/{id}/summary")
    def summary(id: str) -> Response:
        """The cycle's summary.json."""
        return _download(scheduler.account_path(id, "summary.json"), "application/json")

    @cycles.get("/{id}/report", response_class=Response)
    def report(id: str) -> Response:
        """The cycle's report.html."""
        return _download(scheduler.account_path(id, "report.html"), "text/html")

    @cycles.get("/{id}/streams/{name}", response_class=Response)
    def stream(id: str, name: str) -> Response:
        """A published stream, as netCDF in the IODA layout."""
        return _download(scheduler.stream_path(id, name), "application/x-netcdf")

    app.include_router(cycles)
    return app


def _download(path: Path, media_type: str) -> Response:
    if not path.is_file():
        raise Refusal(HTTPStatus.NOT_FOUND, f"there is no {path}. It was not asked for, or was removed.")
    # Measured and read through one descriptor, since a solver replaces its streams' files.
    file = path.open("rb")

    def chunks() -> Iterator[bytes]:
        with file:
            while chunk := file.read(2**20):
                yield chunk

    headers = {
        "Content-Length": str(os.fstat(file.fileno()).st_size),
        "Content-Security-Policy": "sandbox allow-scripts",
    }
    return StreamingResponse(chunks(), headers=headers, media_type=media_type)


def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        return refusal(HTTPStatus.BAD_REQUEST, _fault_in(error.body))
    if isinstance(error, OSError):
        return refusal(HTTPStatus.SERVICE_UNAVAILABLE, f"the server cannot use its files: {error}")
    return refusal(error.status if isinstance(error, Refusal) else HTTPStatus.BAD_REQUEST, str(error))


def _fault_in(body: Any) -> str:
    """Word it as a fault in a configuration is worded."""
    try:
        if isinstance(body, dict):
            parse(Submission, body)
    except InputError as error:
        return str(error)
    return 'the body must be JSON like {"config": "config.yaml"}, sent as application/json.'
