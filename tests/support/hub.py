"""As much of the Hugging Face Hub as its real client needs, on loopback, with faults on request."""

import base64
import hashlib
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlparse


class StandInHub(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.repos = {}  # (repo, revision) → {file: bytes}
        self.created = []
        self.requests = []  # (method, path, authorization)
        self.fault = None  # "401", "cut", "stall" or "silent"
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, address):
        """Clients that give up on a fault leave broken pipes."""

    def downloads(self, name=""):
        return sum(method == "GET" and path.endswith(name) for method, path, _ in self.requests)


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", length=None, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body) if length is None else length, **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def refused(self):
        self.server.requests.append((self.command, self.path, self.headers.get("Authorization")))
        if self.server.fault == "silent":
            self.server.closing.wait(60)
        elif self.server.fault == "401":
            self.answer(401)
        return self.server.fault in ("silent", "401")

    def do_GET(self):
        if self.refused():
            return None
        match = re.fullmatch(r"/([^/]+/[^/]+)/resolve/([^/]+)/(.+)", urlparse(self.path).path)
        if not match or not any(repo == match[1] for repo, _ in self.server.repos):
            return self.answer(404, X_Error_Code="RepoNotFound")
        files = self.server.repos.get((match[1], unquote(match[2])))
        if files is None:
            return self.answer(404, X_Error_Code="RevisionNotFound")
        commit = hashlib.sha1(b"".join(files.values())).hexdigest()
        if match[3] not in files:
            return self.answer(404, X_Error_Code="EntryNotFound", X_Repo_Commit=commit)
        data = files[match[3]]
        headers = {"X_Repo_Commit": commit, "ETag": f'"{hashlib.sha256(data).hexdigest()}"'}
        broken = self.server.fault in ("cut", "stall") and self.command == "GET"
        self.answer(200, data[: len(data) // 2] if broken else data, len(data), **headers)
        return broken and self.server.fault == "stall" and self.server.closing.wait(60)

    do_HEAD = do_GET

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.refused():
            return
        path, reply = urlparse(self.path).path, {}
        if path == "/api/repos/create":
            self.server.created.append(asked := json.loads(body))
            kind = "spaces/" if asked.get("type") == "space" else ""
            reply = {"url": f"{self.server.url}/{kind}{asked['organization']}/{asked['name']}"}
        elif "/preupload/" in path:
            files = json.loads(body)["files"]
            reply = {"files": [{"path": f["path"], "uploadMode": "regular", "shouldIgnore": False} for f in files]}
        elif match := re.fullmatch(r"/api/\w+/([^/]+/[^/]+)/commit/(.+)", path):
            lines = [json.loads(line) for line in body.splitlines()]
            files = {
                v["path"]: base64.b64decode(v["content"]) for v in (x["value"] for x in lines if x["key"] == "file")
            }
            self.server.repos.setdefault((match[1], match[2]), {}).update(files)
            reply = {"commitUrl": f"{self.server.url}/{match[1]}/commit/{'0' * 40}", "commitOid": "0" * 40}
        self.answer(200, json.dumps(reply).encode(), Content_Type="application/json")
