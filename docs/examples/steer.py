#!/usr/bin/env python3
"""Fetch three chunks, each through the satellite with the most capacity to spare.

Run it inside a terminal: sudo leo-netem exec -- python3 docs/examples/steer.py
"""

import json
import os
from typing import Any
from urllib.request import Request, urlopen


def call(method: str, route: str, body: object = None) -> Any:
    url = f"{os.environ['LEO_API']}/v1/terminals/self/{route}"
    data = None if body is None else json.dumps(body).encode()
    with urlopen(Request(url, data, method=method)) as response:
        return json.load(response)


for number in range(1, 4):
    call("PUT", "steering", {"rule": "mb"})
    sky = call("GET", "sky")
    best = max(sky["satellites"], key=lambda each: each["past_mbps"][-1] * each["share"])
    call("POST", "handoff", {"satellite": best["id"]})
    with urlopen(f"http://ground/video/1200/{number}.m4s") as chunk:
        print(f"chunk {number}: {len(chunk.read())} bytes through {best['id']}")
call("DELETE", "steering")
