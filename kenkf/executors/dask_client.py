"""Connecting to a Dask scheduler, with errors that name the way forward."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import distributed

from kenkf.errors import InputError

CONNECT_SECONDS = 10.0


@contextmanager
def quietly() -> Iterator[None]:
    """Dask logs a traceback for each lost worker, and warns of batches over 10 MB."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        yield
    finally:
        logger.setLevel(level)


def _new_client(address: str, security: Any) -> Any:
    """One that fails is closed here. The garbage collector might do so under a lock of Dask's."""
    client: Any = distributed.Client.__new__(distributed.Client)
    try:
        client.__init__(address, timeout=CONNECT_SECONDS, set_as_default=False, security=security)
    except BaseException:
        with suppress(Exception):
            client.close()
        raise
    return client


def connect(address: str, security: Any) -> Any:
    try:
        return _new_client(address, security)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        advice = "Give the address that the scheduler printed, such as tcp://HOST:8786."
        if address.startswith(("tls:", "wss:")):
            advice = (
                "TLS takes its files from Dask's own settings: set DASK_DISTRIBUTED__COMM__TLS__"
                "CA_FILE, and likewise ...__TLS__CLIENT__CERT and ...__TLS__CLIENT__KEY."
            )
        reason = "it needs a certificate" if isinstance(error, TypeError) else error
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {reason}. {advice}",
            key="execution.address",
        ) from None
