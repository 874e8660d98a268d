"""UM-Bridge servers on loopback: a mock, and the `umbridge` package's own."""

import json
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

REAL_SERVER = """
import socket, sys, umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [1, 1]
    def get_output_sizes(self, config): return [1, 2]
    def supports_evaluate(self): return True
    def __call__(self, parameters, config):
        (a,), (b,) = parameters
        if a > 3:
            raise ValueError("too large")
        if a < -3:
            return [[float("nan")], [float("-inf"), None]]
        return [[a * config.get("scale", 1)], [b, a + b]]

# serve_models would listen on every interface.
run_app, listener = web.run_app, socket.socket(fileno=int(sys.argv[1]))
web.run_app = lambda app, port: run_app(app, sock=listener, print=None)
umbridge.serve_models([Model("forward")], max_workers=2)
"""


@contextmanager
def real_server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-c", REAL_SERVER, str(listener.fileno())]
        server = subprocess.Popen(command, pass_fds=[listener.fileno()], stderr=subprocess.DEVNULL)
        port = listener.getsockname()[1]
    try:
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


@contextmanager
def mock_server(evaluate, version=1.0, intercept=lambda request: None, threads=None):
    """A model of one input and two outputs. `evaluate(x)` gives the status and the body.

    `intercept(request)` may give a status and headers in place of any answer. With `threads`, a
    connection holds one of them for as long as it is open, as in UM-Bridge's C++ server.
    """
    answers = {
        "/Info": {"protocolVersion": version, "models": ["forward"]},
        "/ModelInfo": {"support": {"Evaluate": True}},
        "/InputSizes": {"inputSizes": [1]},
        "/OutputSizes": {"outputSizes": [2]},
    }

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def answer(self):
            server.clients.add(self.client_address)
            request = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            route, headers = "/" + self.path.rpartition("/")[2], {}
            if refusal := intercept(self):
                (status, headers), text = refusal, ""
            elif route == "/Evaluate":
                status, text = evaluate(json.loads(request)["input"][0][0])
            else:
                status, text = 200, json.dumps(answers[route])
            self.send_response(status)
            self.send_header("Content-Length", str(len(text)))
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(text.encode())

        do_GET = do_POST = answer

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.clients = f"http://127.0.0.1:{server.server_port}", set()
        server.handle_error = lambda *arguments: None
        server.socket.listen(64)
        if threads:
            pool = ThreadPoolExecutor(threads)
            server.process_request = lambda *of: pool.submit(server.process_request_thread, *of)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
