"""A dispatcher behind a small HTTP endpoint on localhost, which carries on after a restart.

It has no authentication, so do not open it to a network. As it stands, it asks itself twice and stops. To keep it
running, call server.serve_forever() in place of the last block, and then:

    curl localhost:PORT -d '{"type": "quay", "time": "2031-05-01T08:30"}'
"""

import http.client
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import osm_gym

STATE = Path("dispatcher.json")
graph = osm_gym.TypeGraph.from_matrix(
    [[3, 1], [0, 2]], [2, 2], capacities=[2, 1], type_labels=["quay", "hill"], offline_labels=["north", "south"]
)
if STATE.exists():
    live = osm_gym.load_dispatcher(STATE, graph=graph)
else:
    live = osm_gym.Dispatcher(graph, "mean-field", free_disposal=False)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        try:
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, answer = 200, {"vertex": live.decide(request["type"], request["time"])}
            live.save(STATE)  # Before the answer, so that no decision that was given out is lost.
        except (KeyError, TypeError, ValueError) as error:
            status, answer = 400, {"error": f"Send JSON with a type and a time. {error}"}
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print("Listening on port", server.server_port)


def ask(label, time):
    connection = http.client.HTTPConnection("127.0.0.1", server.server_port)
    connection.request("POST", "/", json.dumps({"type": label, "time": time}))
    with connection.getresponse() as response:
        return json.load(response)


with server:
    threading.Thread(target=server.serve_forever).start()
    answers = [ask("quay", "2031-05-01T08:30"), ask("hill", "2031-05-01T08:00")]
    server.shutdown()
print(*answers, sep="\n")
