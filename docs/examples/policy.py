"""A joint policy: leave for a clearly better satellite, and take the bitrate that the link and the buffer allow."""

from statistics import harmonic_mean

import leo_netem


def cautious(seen: leo_netem.Question) -> leo_netem.Answer:
    expected_mbps = {
        satellite["id"]: harmonic_mean(satellite["past_mbps"][-3:]) * satellite["share"]
        for satellite in seen["sky"]
        if (satellite["remaining_s"] or 1e9) > 2 * seen["chunk_s"]
    }
    chosen = seen["satellite"]
    best = max(expected_mbps, key=lambda name: expected_mbps[name], default=chosen)
    if expected_mbps.get(best, 0) > 1.5 * expected_mbps.get(chosen, 0):
        chosen = best

    # A chunk may take its own length, and a fifth of the buffer beyond three chunks.
    allowed_s = 0.8 * seen["chunk_s"] + max(seen["buffer_s"] - 3 * seen["chunk_s"], 0) / 5
    allowed_bytes = expected_mbps.get(chosen, 0) * 125_000 * allowed_s
    fitting = [level for level, size in enumerate(seen["next_sizes"]) if size <= allowed_bytes]
    return {"level": max(fitting, default=0), "satellite": chosen}


if __name__ == "__main__":
    leo_netem.serve(cautious)
