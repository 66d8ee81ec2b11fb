"""A policy for `exec:` in format 1. It logs each question, and leaves satellite A in mid-chunk once that is slow."""

import json
import sys

with open("asked.jsonl", "w") as log:
    for line in sys.stdin:
        seen = json.loads(line)
        print(json.dumps(seen), file=log, flush=True)
        answer = {"level": 2, "watch_every_s": 1.5}
        if "progress" in seen:
            answer = {"level": 1, "satellite": "B"} if seen["satellite"] == "A" and seen["time_s"] > 5 else {}
        print(json.dumps(answer), flush=True)
