"""Serves a folder as some CDNs do: manifests as gzip, asked or not, and at most 1,000 bytes in each 206.

The first answer for each file under `cut/` breaks off half way. Usage: grudging_server.py FOLDER PORT
"""

import gzip
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

asked = set()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        file = Path(sys.argv[1] + self.path)
        if not file.is_file():
            return self.send_error(404)
        body, status, headers = file.read_bytes(), 200, {}
        if file.suffix in (".mpd", ".m3u8"):
            body, headers = gzip.compress(body), {"Content-Encoding": "gzip"}
        elif "Range" in self.headers:
            first = int(self.headers["Range"].removeprefix("bytes=").split("-")[0])
            last = min(first + 1000, len(body)) - 1
            body, status, headers = body[first : last + 1], 206, {"Content-Range": f"bytes {first}-{last}/{len(body)}"}
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.close_connection = "/cut/" in self.path and file.suffix == ".m4s" and self.path not in asked
        asked.add(self.path)
        self.wfile.write(body[: len(body) // 2] if self.close_connection else body)


ThreadingHTTPServer(("", int(sys.argv[2])), Handler).serve_forever()
