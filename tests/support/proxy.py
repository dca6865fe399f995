"""A reverse proxy on loopback that serves one app at a sub-path, as nginx's `proxy_pass` does."""

import contextlib
import http.client
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlparse

_HOP = ("connection", "transfer-encoding", "host")


@contextlib.contextmanager
def proxied(url, prefix):
    """The address at which `url` is now served. Anything outside `prefix` is a 404."""

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            if not self.path.startswith(f"{prefix}/"):
                return self.send_error(404)
            headers = {name: value for name, value in self.headers.items() if name.lower() not in _HOP}
            headers |= {
                "Host": self.headers["Host"],
                "X-Forwarded-Host": self.headers["Host"],
                "X-Forwarded-Proto": "http",
            }
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            app = http.client.HTTPConnection("127.0.0.1", urlparse(url).port, timeout=120)
            with contextlib.closing(app), contextlib.suppress(OSError, http.client.HTTPException):
                app.request(self.command, self.path.removeprefix(prefix), body, headers)
                answer = app.getresponse()
                self.send_response_only(answer.status)
                for name, value in answer.getheaders():
                    if name.lower() not in _HOP:
                        self.send_header(name, value)
                self.end_headers()
                while chunk := answer.read1():
                    self.wfile.write(chunk)
            return None

        do_POST = do_HEAD = do_GET

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}{prefix}"
        server.shutdown()
