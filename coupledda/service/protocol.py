"""What the server and its clients agree on."""

import os
import re
from http import HTTPStatus

from coupledda.base.errors import InputError

STATE_FOLDER = ".coupledda-service"
TOKEN_FILE, ADDRESS_FILE = "token", "address"
TOKEN_VARIABLE = "COUPLEDDA_TOKEN"
ENDED = ("done", "failed", "cancelled")


class Refusal(InputError):
    """Bad input that has an HTTP status of its own."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


def valid_token(token: str, source: str) -> str:
    if not re.fullmatch(r"[!-~]+", token.strip()):
        raise InputError(f"{source} holds no token. A token is one word of ASCII letters, digits and signs.")
    return token.strip()


def token_from_environment() -> str | None:
    token = os.environ.get(TOKEN_VARIABLE)
    return None if token is None else valid_token(token, TOKEN_VARIABLE)
