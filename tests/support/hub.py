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
        self.private = set()
        self.tags = set()  # those of the revisions that are no branches
        self.hardware = {}
        self.paid = True  # a free account may have static Spaces and two on ZeroGPU
        self.requests = []  # (method, path, authorization)
        self.fault = None  # "401", "cut", "stall", "silent" or "silent upload"
        self.delay = 60  # seconds after which a silent upload is answered after all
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

    def commit_of(self, repo, revision="main"):
        return hashlib.sha1(b"".join(self.repos[repo, revision].values())).hexdigest()

    def allows(self, sdk, hardware):
        on_zero_gpu = list(self.hardware.values()).count("zero-a10g")
        return self.paid or sdk in (None, "static") or (hardware == "zero-a10g" and on_zero_gpu < 2)

    def downloads(self, name=""):
        return sum(method == "GET" and path.endswith(name) for method, path, _ in self.requests)


def _tree_entry(path, data):
    entry = {"type": "file", "path": path, "size": len(data), "oid": hashlib.sha1(data).hexdigest()}
    large = {"lfs": {"oid": hashlib.sha256(data).hexdigest(), "size": len(data), "pointerSize": 130}}
    return entry | large if path.endswith(".safetensors") else entry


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

    def reply(self, value, status=200):
        self.answer(status, json.dumps(value).encode(), Content_Type="application/json")

    def describe(self, repo, revision, listing):
        if not any(name == repo for name, _ in self.server.repos):
            return self.answer(404, X_Error_Code="RepoNotFound")
        if (files := self.server.repos.get((repo, revision))) is None:
            return self.answer(404, X_Error_Code="RevisionNotFound")
        if listing:
            return self.reply([_tree_entry(path, data) for path, data in files.items()])
        runtime = {"stage": "RUNNING", "hardware": {"requested": self.server.hardware.get(repo)}}
        private = repo in self.server.private
        return self.reply(
            {"id": repo, "sha": self.server.commit_of(repo, revision), "private": private, "runtime": runtime}
        )

    def refused(self):
        self.server.requests.append((self.command, self.path, self.headers.get("Authorization")))
        if self.server.fault == "silent upload" and "/preupload/" in self.path:
            self.server.closing.wait(self.server.delay)
        if self.server.fault == "silent":
            self.server.closing.wait(60)
        elif self.server.fault == "401":
            self.answer(401)
        return self.server.fault in ("silent", "401")

    def do_GET(self):
        if self.refused():
            return None
        path = urlparse(self.path).path
        if match := re.fullmatch(r"/api/\w+/([^/]+/[^/]+)(?:/(tree|revision)/([^/]+))?", path):
            return self.describe(match[1], unquote(match[3] or "main"), listing=match[2] == "tree")
        if match := re.fullmatch(r"/api/\w+/([^/]+/[^/]+)/refs", path):
            refs = {"branches": [], "tags": [], "converts": []}
            for repo, name in filter(lambda key: key[0] == match[1], self.server.repos):
                ref = {"name": name, "ref": name, "targetCommit": self.server.commit_of(repo, name)}
                refs["tags" if name in self.server.tags else "branches"].append(ref)
            return self.reply(refs)
        match = re.fullmatch(r"/([^/]+/[^/]+)/resolve/([^/]+)/(.+)", path)
        if not match or not any(repo == match[1] for repo, _ in self.server.repos):
            return self.answer(404, X_Error_Code="RepoNotFound")
        files = self.server.repos.get((match[1], unquote(match[2])))
        if files is None:
            return self.answer(404, X_Error_Code="RevisionNotFound")
        commit = self.server.commit_of(match[1], unquote(match[2]))
        if match[3] not in files:
            return self.answer(404, X_Error_Code="EntryNotFound", X_Repo_Commit=commit)
        data = files[match[3]]
        headers = {"X_Repo_Commit": commit, "ETag": f'"{hashlib.sha256(data).hexdigest()}"'}
        broken = self.server.fault in ("cut", "stall") and self.command == "GET"
        self.answer(200, data[: len(data) // 2] if broken else data, len(data), **headers)
        return broken and self.server.fault == "stall" and self.server.closing.wait(60)

    do_HEAD = do_GET

    def create(self, asked):
        """Whether or not it exists, the plan is checked first. One that exists keeps its settings."""
        repo = f"{asked['organization']}/{asked['name']}"
        address = {"url": f"{self.server.url}/{'spaces/' * (asked.get('type') == 'space')}{repo}"}
        if not self.server.allows(asked.get("sdk"), asked.get("hardware")):
            return self.reply({"error": "Payment required"}, 402)
        if (repo, "main") in self.server.repos:
            return self.reply(address | {"error": "You already created this repo"}, 409)
        self.server.created.append(asked)
        self.server.repos[repo, "main"] = {".gitattributes": b"*.safetensors filter=lfs\n"}
        self.server.hardware[repo] = asked.get("hardware")
        if asked.get("visibility") == "private":
            self.server.private.add(repo)
        return self.reply(address)

    def commit(self, repo, revision, lines):
        files = self.server.repos[repo, revision]
        for line in lines:
            key, value = line["key"], line["value"]
            if key == "header" and value.get("parentCommit") not in (None, self.server.commit_of(repo, revision)):
                return self.reply({"error": "A commit has happened since. Please refresh and try again."}, 412)
            if key == "file":
                files[value["path"]] = base64.b64decode(value["content"])
            elif key == "deletedFile":
                del files[value["path"]]
        return self.reply({"commitUrl": f"{self.server.url}/{repo}/commit/{'0' * 40}", "commitOid": "0" * 40})

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.refused():
            return None
        path = urlparse(self.path).path
        if path == "/api/repos/create":
            return self.create(json.loads(body))
        if "/preupload/" in path:
            files = json.loads(body)["files"]
            return self.reply(
                {"files": [{"path": f["path"], "uploadMode": "regular", "shouldIgnore": False} for f in files]}
            )
        if match := re.fullmatch(r"/api/\w+/([^/]+/[^/]+)/commit/(.+)", path):
            return self.commit(match[1], unquote(match[2]), map(json.loads, body.splitlines()))
        if match := re.fullmatch(r"/api/\w+/([^/]+/[^/]+)/branch/(.+)", path):
            self.server.repos[match[1], unquote(match[2])] = dict(self.server.repos[match[1], "main"])
        if match := re.fullmatch(r"/api/spaces/([^/]+/[^/]+)/hardware", path):
            if not self.server.allows("gradio", flavor := json.loads(body)["flavor"]):
                return self.reply({"error": "Payment required"}, 402)
            self.server.hardware[match[1]] = flavor
            return self.reply({"stage": "BUILDING", "hardware": {"requested": flavor}})
        return self.reply({})
