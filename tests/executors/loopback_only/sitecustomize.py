"""On PYTHONPATH, this refuses and notes down any use of an address other than loopback."""

import os
import sys
from pathlib import Path


def refuse_others(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        address = arguments[1]
        # urllib3 binds to ::1 to learn whether there is IPv6.
        if isinstance(address, tuple) and address[0] not in ("127.0.0.1", "::1"):
            with Path(os.environ["REFUSED_ADDRESSES"]).open("a") as log:
                print(event, address, file=log)
            raise PermissionError(f"{address} is not loopback")


sys.addaudithook(refuse_others)
