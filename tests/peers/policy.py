"""An outside policy for tests. Its arguments say how it behaves, and it logs what it sees beside itself."""

import json
import os
import subprocess
import sys
import time

manner, log_path = sys.argv[1], os.path.join(os.path.dirname(__file__), "log")
helper = subprocess.Popen(["sleep", "600"], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
with open(log_path, "a", buffering=1) as log:
    print(json.dumps({"pids": [os.getpid(), helper.pid], "uid": os.getresuid()}), file=log)
    if manner == "slow-start":
        time.sleep(3)
    for line in sys.stdin:
        log.write(line)
        seen = json.loads(line)
        answer = {"level": 1, "satellite": seen["sky"][-1]["id"]}
        if manner == "watch":
            answer = {"level": 0, "satellite": "B"} if seen["silent"] else {} if "progress" in seen else {"level": 2}
            answer["watch_every_s"] = 0.1
        text = json.dumps(answer)
        if seen["chunk"] == 3:
            print("at chunk three", file=sys.stderr, flush=True)
            if manner == "crash":
                raise RuntimeError("out of ideas")
            if manner == "ponder":
                time.sleep(4)
            if manner == "colour":
                print("\x1b]0;title\x07", file=sys.stderr, flush=True)
            if manner == "hang":
                time.sleep(600)
            text = sys.argv[2] if manner == "say" else text
        print(text, flush=True)
