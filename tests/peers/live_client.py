"""Asks a lab's live channel for what has not been made yet, and prints when each thing came, as JSON."""

import datetime
import http.client
import json
import re
import time


def get(path, **headers):
    connection = http.client.HTTPConnection("ground", timeout=20)
    connection.request("GET", path, headers=headers)
    return connection.getresponse()


mpd = get("/live.mpd", Host='a"><b').read().decode()
epoch = datetime.datetime.fromisoformat(re.search('availabilityStartTime="(.*?)Z"', mpd)[1] + "+00:00").timestamp()


def late_s(segment, parts):
    return time.time() - (epoch + 2 * segment + 0.5 * parts)


number = int((time.time() - epoch) / 2) + 1
response, whole, chunked = get(f"/live/300/{number}.m4s"), b"", []
while header := response.read(8):
    whole += header + response.read(int.from_bytes(header[:4], "big") - 8)
    if header[4:] == b"mdat":
        chunked.append(late_s(number, len(chunked) + 1))

playlist = get(f"/live/300/playlist.m3u8?_HLS_msn={number + 1}&_HLS_part=0").read().decode()
reload = late_s(number + 1, 1)
hint = re.search('PRELOAD-HINT:TYPE=PART,URI="(.*)"', playlist)[1]
get(f"/live/300/{hint}").read()
hinted = late_s(number + 1, 2)

refused = [
    f"300/{number + 9}.m4s",
    "300/0.m4s",
    f"300/playlist.m3u8?_HLS_msn={number + 9}",
    "300/playlist.m3u8?_HLS_part=1",
    f"300/{number}.4.m4s",
]
rest = get(f"/live/300/{number}.m4s", Range="bytes=1000-")
parts = b"".join(get(f"/live/300/{number}.{part}.m4s").read() for part in range(4))
seen = {
    "chunked_late_s": chunked,
    "reload_late_s": [reload],
    "hinted_late_s": [hinted],
    "statuses": [get(f"/live/{path}").status for path in refused] + [rest.status],
    "parts_make_the_segment": parts == whole and rest.read() == whole[1000:],
    "host_stays_out": "<b" not in mpd,
}
print(json.dumps(seen))
