"""Just enough of W&B's server, on the loopback address, for the real client to log, resume and sync one run."""

import gzip
import http.server
import json
import re
import threading
import time

KEY = "0123456789abcdef" * 2 + "01234567"
PROJECT = {"id": "p", "name": "nlm-lightning", "entity": {"id": "e", "name": "team"}}


class WandbServer(http.server.ThreadingHTTPServer):
    """`mood` is "up", "down", "slow", or a status to answer with. `sours` gives the next mood from a request.

    It keeps only the first `room` rows of each message, if that is set.
    """

    daemon_threads = True

    def __init__(self, mood="up", sours=lambda server, text: None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.mood = mood
        self.sours = sours
        self.room = None
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.environment = {"WANDB_BASE_URL": self.url, "WANDB_API_KEY": KEY, "NETRC": "netrc"}
        self.lines = {}
        self.run = None
        self.endings = []
        self.operations = []
        self.views = []
        self.first_description = None
        self.wants_stop = False

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def recover(self):
        self.mood = "up"
        self.sours = lambda server, text: None
        self.room = None

    def handle_error(self, *_):
        """Clients hang up."""

    def history(self):
        """A line sent again at the same offset replaces the earlier one."""
        return [json.loads(line) for _, line in sorted(self.lines.items())]

    def stream(self, message):
        chunk = message.get("files", {}).get("wandb-history.jsonl", {"offset": 0, "content": []})
        self.lines.update(enumerate(chunk["content"][: self.room], chunk["offset"]))
        self.endings += [{key: message[key]} for key in ("exitcode", "preempting") if key in message]
        return {"exitcode": None, "limits": {}}

    def graphql(self, query, variables):
        """Answer one operation. Any that it does not know is taken for a question about the user."""
        operation = re.search(r"(?:query|mutation)\s+(\w+)", query)[1]
        self.operations.append(operation)
        if operation == "UpsertBucket":
            given = {key: value for key, value in variables.items() if value is not None}
            self.first_description = self.first_description or given
            self.run = {"id": "r", "config": "{}", **(self.run or {}), **given}
            return {"upsertBucket": {"bucket": self._bucket(), "inserted": True}}
        if operation == "RunResumeStatus":
            return {"model": {**PROJECT, "bucket": self.run and self._bucket()}}
        if operation == "RunStopFlags":
            return {"project": {"run": {"shouldStop": self.wants_stop, "stopped": False}}}
        if operation == "CreateRunFiles":
            files = [{"name": name, "uploadUrl": f"{self.url}/upload"} for name in variables["files"]]
            return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}
        if operation == "CreateArtifact":
            return {"createArtifact": {"artifact": {"id": "a", "state": "COMMITTED", "artifactSequence": {"id": "s"}}}}
        if operation == "ArtifactType":
            return {"project": None}
        if operation.startswith("UpsertView"):
            self.views.append(json.loads(variables["spec"]))
            return {"upsertView": {"view": {"id": "v", "name": variables["name"]}, "inserted": True}}
        viewer = {"id": "u", "entity": "team", "username": "team", "flags": "{}", "teams": {"edges": []}}
        return {"viewer": viewer, "serverInfo": {"features": []}}

    def _bucket(self):
        counts = {"historyLineCount": len(self.lines), "eventsLineCount": 0, "logLineCount": 0}
        tails = {"historyTail": json.dumps([line for _, line in sorted(self.lines.items())][-1:]), "eventsTail": "[]"}
        names = {"id": "r", "name": self.run["name"], "displayName": "run", "project": PROJECT, "tags": []}
        summary = {name: value for row in self.history() for name, value in row.items()}
        return {
            **names,
            **counts,
            **tails,
            "config": self.run["config"],
            "summaryMetrics": json.dumps(summary),
            "wandbConfig": '{"t": 1}',
        }


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        """Answer, refuse, stall or hang up, as the server's mood says."""
        server = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        text = (gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body).decode("latin-1")
        server.mood = server.sours(server, text) or server.mood
        if server.mood == "slow":
            time.sleep(60)
        if server.mood in ("down", "slow"):
            return
        answer = {}
        if server.mood != "up":
            answer = {"errors": [{"message": "refused"}]}
        elif self.path.endswith("file_stream"):
            answer = server.stream(json.loads(text))
        elif self.path.endswith("graphql"):
            message = json.loads(text)
            answer = {"data": server.graphql(message["query"], message.get("variables") or {})}
        server.mood = server.sours(server, text) or server.mood  # It may fail while it works on a request.
        if server.mood == "down":
            return
        content = json.dumps(answer).encode()
        self.send_response(200 if server.mood == "up" else server.mood)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_PUT = do_POST

    def log_message(self, *_):
        pass
