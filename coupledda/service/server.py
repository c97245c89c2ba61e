"""Starting and stopping the server."""

import ipaddress
import logging
import signal
import socket
import sys
from pathlib import Path

import uvicorn

from coupledda.base.errors import InputError
from coupledda.service.guard import Guard
from coupledda.service.routes import make_app
from coupledda.service.scheduler import Scheduler
from coupledda.service.store import open_store


def serve(root: Path, host: str, port: int, workers: int, queue: int) -> None:
    """Serve until interrupted or terminated."""
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("coupledda.service").setLevel(logging.INFO)
    # uvicorn raises the signal again once it has stopped. Exiting lets the blocks below clean up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    with open_store(root) as store, _listener(host, port) as listener:
        token, source = store.token()
        scheduler = Scheduler(store, queue)
        settings = uvicorn.Config(
            Guard(make_app(scheduler), token),
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=5,
        )
        url = _url(listener)
        with scheduler.working(workers), store.announcing(url):
            print(f"Serving {store.root} at {url}, with the token in {source}", flush=True)
            uvicorn.Server(settings).run([listener])


def _listener(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}, port {port}: {error.strerror}. Choose another --host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        logging.getLogger(__name__).warning(
            "Warning: other machines can reach this server, and its token travels unencrypted."
        )
    return listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
