"""A fleet's dispatcher behind a small HTTP endpoint on localhost, which carries on after a restart.

It has no authentication, so do not open it to a network. As it stands, it sends itself a few requests and stops. To
keep it running, call server.serve_forever() in place of the last block, and then:

    curl localhost:PORT/decide -d '{"type": "up"}'
    curl localhost:PORT/returned -d '{"vertex": "hill"}'
"""

import http.client
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import osm_gym

STATE = Path("dispatcher.json")
graph = osm_gym.TypeGraph.from_matrix(
    [[1, 0], [0, 1]],
    [9, 4],
    capacities=[2, 0],
    type_labels=["up", "down"],
    offline_labels=["quay", "hill"],
    durations=0.01,
    destinations=["hill", "quay"],
)
if STATE.exists():
    live = osm_gym.load_dispatcher(STATE, graph=graph)
else:
    live = osm_gym.Dispatcher(graph, "greedy", timezone="Europe/Oslo")


def answer_to(path, request):
    if path == "/decide":
        # With no time the dispatcher reads the clock itself, so that threads cannot give times out of order.
        return {"vertex": live.decide(request["type"])}
    if path == "/returned":
        live.returned(request["vertex"])
        return {"room": live.room}
    raise ValueError(f"There is no {path}.")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        try:
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, answer = 200, answer_to(self.path, request)
            live.save(STATE)  # Before the answer, so that no decision that was given out is lost.
        except (KeyError, TypeError, ValueError) as error:
            status, answer = 400, {"error": f"Send JSON with a type to /decide, or a vertex to /returned. {error}"}
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print("Listening on port", server.server_port)


def ask(path, **request):
    connection = http.client.HTTPConnection("127.0.0.1", server.server_port)
    connection.request("POST", path, json.dumps(request))
    with connection.getresponse() as response:
        return json.load(response)


with server:
    threading.Thread(target=server.serve_forever).start()
    answers = [ask("/decide", type="up"), ask("/returned", vertex="hill"), ask("/returned", vertex="hill")]
    server.shutdown()
print(*answers, sep="\n")
