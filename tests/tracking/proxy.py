"""A gateway on loopback before a real MLflow server, which turns some requests away."""

import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


@contextmanager
def gateway(server_uri, before=lambda path, body: None, after=lambda path, body: None):
    """Yields its URI. Either call may return a status and headers, which then replace the server's answer."""
    turn = threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            body = bytearray(self.rfile.read(int(self.headers.get("Content-Length", 0))))
            with turn:
                refusal = before(self.path, body)
            if not refusal:
                server = HTTPConnection(urlsplit(server_uri).netloc)
                server.request(self.command, self.path, body, {"Content-Type": "application/json"})
                answer = server.getresponse()
                content = answer.read()
                server.close()
                with turn:
                    refusal = after(self.path, body)
            status, headers = refusal or (answer.status, {"Content-Type": "application/json"})
            content = b"<html>Not now</html>" if refusal else content
            self.send_response(status)
            for header in (headers | {"Content-Length": len(content)}).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = forward  # noqa: N815

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}"
        finally:
            proxy.shutdown()
